"""The priors that compete: each is a kind of spectrum, from smooth bells to flat plateaus."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from aps_cli.solvers.auto.basis import CosineBasis
from aps_cli.solvers.auto.priors import Priors
from aps_cli.types import Real


@dataclass(frozen=True)
class Link:
    """power ∝ softplus(f)^exponent, where f has this mean and standard deviation."""

    exponent: float
    mean: float
    deviation: float
    typical_peak: float  # the f, in deviations above its mean, of a typical strong cell


@dataclass(frozen=True)
class Candidate:
    link: Link
    smoothness: float  # Matérn's ν
    length_beams: float
    follows_dataset: bool = False

    def stretched(self, factor: float) -> "Candidate":
        return replace(self, length_beams=self.length_beams * factor)


BELLS = Link(4, 0, 4, 1.5)
FULL_BELLS = Link(4, 2, 3, 1.5)
SPARSE_BELLS = Link(4, -2, 4, 1.7)
DOMES = Link(2, 0, 8, 1.3)
PLATEAUS = Link(0.5, -8, 20, 1)
CUSPS = Link(1, -12, 2.5, 2)  # softplus is exp down here
SPIKES = Link(1, -12, 4, 1.5)

FAINT = Link(1, -9, 2.5, 1.6)

FLOOR = Candidate(FAINT, 1.5, 2.4)  # what lies under rays: log-Gaussian, at any level
_FLOOR_LEVEL_DEVIATION = 3
SMOOTH = Candidate(BELLS, 2.5, 2.4)
SHARP = Candidate(SPARSE_BELLS, 1.5, 1.2)  # the one to trust alone: it blurs least
# The most useful first: a large problem can afford only the head of the list.
CANDIDATES = (
    Candidate(BELLS, 2.5, 2.4, follows_dataset=True),
    Candidate(CUSPS, 1.5, 2.4),
    Candidate(PLATEAUS, 1.5, 1.2),
    Candidate(BELLS, 8, 1.6),
    Candidate(SPIKES, 1.5, 0.6),
    Candidate(DOMES, 2.5, 2.4),
    Candidate(BELLS, 8, 1.6, follows_dataset=True),
    Candidate(PLATEAUS, 0.5, 2),
    Candidate(FULL_BELLS, 4, 1.9, follows_dataset=True),
)


def typical_level(powers: Real) -> Real:
    """The height of the cell in which a unit of power typically lies."""
    level: Real = (np.vecdot(powers, powers) / powers.sum(axis=-1))[..., None]
    return level


def dataset_envelope(mean_spectrum: Real) -> Real:
    """Where past spectra had power: near one there, and small but not zero elsewhere."""
    return mean_spectrum / typical_level(mean_spectrum) + 0.01


def as_priors(
    candidates: Sequence[Candidate], basis: CosineBasis, pilots: Real, envelope: Real | None
) -> Priors:
    """Scale each candidate to the level of its own (D,) first estimate."""
    exponent, mean, deviation, peak = np.array(
        [list(vars(candidate.link).values()) for candidate in candidates], dtype=float
    ).T[:, :, None]
    shapes = np.array(
        [envelope if each.follows_dataset else np.ones_like(pilots[0]) for each in candidates]
    )
    is_floor = np.array([[each.link is FAINT] for each in candidates])
    level = np.where(is_floor, pilots.mean(axis=1, keepdims=True), typical_level(pilots))
    height = level / np.logaddexp(0, mean + peak * deviation) ** exponent
    deviations = deviation * [
        basis.matern(each.smoothness, each.length_beams) for each in candidates
    ]
    deviations[:, :1] = np.hypot(deviations[:, :1], _FLOOR_LEVEL_DEVIATION * is_floor)
    return Priors(height * shapes, exponent, mean, deviations)
