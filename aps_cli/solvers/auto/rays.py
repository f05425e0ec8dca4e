"""Which of the pilot's rays a hypothesis keeps, and how wide a ray is drawn."""

import math

import numpy as np

from aps_cli.model.grid import turn
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays
from aps_cli.types import Complex, Mask, Real

_CONTRAST = 3  # of an isolated ray's power to that around it
_WIDTH = 1.0


def ladder(rays: Rays, rungs: int) -> list[Mask]:
    """The strongest few, more and more of them. With a single rung, all."""
    ranks = np.argsort(np.argsort(-rays.power.sum(axis=1)))
    counts = np.arange(max(len(rays) + 1 - rungs, 0), len(rays) + 1)
    counts = np.minimum(counts, np.ceil(len(rays) * 0.75 ** np.arange(len(counts))[::-1]))
    return [ranks < count for count in np.unique(counts)[::-1]]


def isolated(rays: Rays, beams_deg: Real) -> Mask:
    """The pilot shows a cluster as a row of rays, and a plane wave as one."""
    apart = turn(rays.angles_deg[:, None] - rays.angles_deg) / (1.2 * beams_deg)
    powers = rays.power.sum(axis=1)
    around: Real = np.exp(-np.sum(apart**2, axis=2) / 2) @ powers - powers
    return np.asarray(powers > _CONTRAST * around)


def widths(operator: Operator, rays: Rays, whitener: Complex, snapshots: float) -> Real:
    """(Q, axes) spreads in degrees that the data could not tell from none."""
    values = operator.array.responses_and_slopes(rays.angles_deg) @ whitener.T
    atoms, slopes = values[:, :1], values[:, 1:]
    along = np.abs(np.vecdot(atoms, slopes)) ** 2 / np.vecdot(atoms, atoms).real
    sharpness = np.vecdot(np.vecdot(slopes, slopes).real - along, rays.power[:, None]).clip(1e-30)
    beams = np.array(operator.array.resolution_deg[: slopes.shape[1]])
    spreads: Real = np.minimum(_WIDTH / np.sqrt(math.sqrt(snapshots) * sharpness), beams)
    return spreads
