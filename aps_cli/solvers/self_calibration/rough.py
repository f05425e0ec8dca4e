"""Rough phases from any starting point, by taking each user for one plane wave.

The phases g and the users' directions θ take turns at maximising the power of the users' beams,
Σ (g ∘ a(θ))ᴴ R̂ (g ∘ a(θ)). The likelihood then starts from the result.
"""

import numpy as np

from aps_cli.model.calibration import calibrated
from aps_cli.model.operator import Operator
from aps_cli.solvers.self_calibration.ramps import strongest_ramp, unseen_coordinates, without_ramp
from aps_cli.types import Complex, Real

_ROUNDS = 10
_REFERENCES = 3  # users whose strongest eigenvector is tried as the start
_DIRECTIONS = 120  # that are tried for each of them, where the direction matters


def rough_phases(operator: Operator, covariances: Complex) -> Complex:
    """Return (N,) gains of magnitude 1, for (users, N, N) covariances."""
    array = operator.array
    covariances = covariances / np.linalg.trace(covariances)[:, None, None].real
    values, vectors = np.linalg.eigh(covariances)
    waves = vectors[:, :, -1] * np.sqrt(values[:, -1:])
    # Where no ramp can be seen, the reference user may be taken to stand at broadside.
    responses = array.responses(np.zeros((1, len(operator.grid.axes))))[:, 0]
    if not unseen_coordinates(array).size:
        stride = max(1, operator.grid.directions // _DIRECTIONS)
        responses = operator.steering.T[: operator.grid.directions : stride]
    results = []
    for wave in waves[np.argsort(-values[:, -1])[:_REFERENCES]]:
        starts = np.exp(1j * np.angle(wave * responses.conj()))
        phases = max(starts, key=lambda each: _beams(operator, waves, each).max(axis=1).sum())
        for _ in range(_ROUNDS):
            beams = _beams(operator, waves, phases)
            steering = operator.steering.T[beams.argmax(axis=1)]
            aligned = np.sum(steering.conj()[:, :, None] * covariances * steering[:, None], axis=0)
            phases = np.exp(1j * np.angle(np.linalg.eigh(aligned).eigenvectors[:, -1]))
        results.append((beams.max(axis=1).sum(), phases))
    _, phases = max(results, key=lambda result: result[0])
    if (nearest := without_ramp(array, phases)) is not None:
        return nearest
    # The users are centred on broadside, so that all of them lie in directions that exist.
    return np.asarray(phases * strongest_ramp(array, calibrated(covariances.mean(axis=0), phases)))


def _beams(operator: Operator, waves: Complex, phases: Complex) -> Real:
    """Return the (users, D) powers of beams toward each cell."""
    return np.asarray(np.abs((waves.conj() * phases) @ operator.steering) ** 2)
