"""Whether each plane wave is found: within half a beam, and half the way to its neighbour."""

import numpy as np

from aps_cli.experiment.scores.base import Score, Trial
from aps_cli.model.grid import turn


def _resolved(trial: Trial) -> float:
    waves, beam = trial.wave_angles_deg, trial.simulator.operator.array.resolution_deg[0]
    apart = np.linalg.norm(turn(waves[:, None] - waves), axis=2) + beam * np.eye(len(waves))
    return float(np.all(trial.misses_deg < apart.min(axis=1) / 2))


SCORE = Score("share resolved", _resolved, "share", needs_plane_waves=True)
