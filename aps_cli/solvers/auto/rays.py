"""Which of the pilot's rays a hypothesis keeps, and how wide a ray is drawn."""

import math

import numpy as np

from aps_cli.model.grid import turn
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays
from aps_cli.types import Complex, Mask, Real

_CONTRAST = 3  # of an isolated ray's power to that around it
_ABOVE_THE_SKY = 1.6
_NEIGHBOURHOOD = 2.5  # beams
_MOST_SIMPLIFIED = 4
_ONE_CLUSTER = 0.7  # beams


def ladder(rays: Rays, rungs: int, most: int, ratio: float) -> list[Mask]:
    """The strongest rays, from the `most` down: each rung has this ratio of them, or one fewer."""
    ranks, down = np.argsort(np.argsort(-rays.power.sum(axis=1))), np.arange(min(rungs, most + 1))
    counts = np.minimum(most - down, np.ceil(most * ratio**down))
    return [ranks < count for count in np.unique(counts)[::-1]]


def simplified(rays: Rays, beams_deg: Real) -> list[Rays]:
    """These rays, and ever fewer: each time two close ones become one, or a weak one goes."""
    found = [rays]
    while len(rays) > 1 and len(found) < _MOST_SIMPLIFIED:
        turns, powers = turn(rays.angles_deg - rays.angles_deg[:, None]), rays.power.sum(axis=1)
        apart = np.sum((turns / beams_deg) ** 2, axis=2)
        shares = powers[:, None] / (powers + powers[:, None])
        costs = shares * powers * np.minimum(apart, 1)
        costs[(shares > 0.5) | np.eye(len(rays), dtype=bool)] = np.inf
        weak, strong = np.unravel_index(costs.argmin(), costs.shape)
        angles, parts = rays.angles_deg.copy(), rays.power.copy()
        if apart[weak, strong] < 1:
            angles[strong] -= shares[weak, strong] * turns[weak, strong]
            parts[strong] += parts[weak]
        found.append(rays := Rays(angles, parts)[np.arange(len(rays)) != weak])
    return found


def clusters(rays: Rays, beams_deg: Real) -> Rays:
    """Rays within a beam of a stronger one, joined to it."""
    rays = rays[np.argsort(-rays.power.sum(axis=1))]
    turns = turn(rays.angles_deg - rays.angles_deg[:, None])
    near = np.sum((turns / beams_deg) ** 2, axis=2) < _ONE_CLUSTER**2
    for ray in range(len(rays)):
        near[ray + 1 :] &= ~near[ray] & ~near[ray, ray + 1 :, None]
    powers = near * rays.power.sum(axis=1)
    centres = rays.angles_deg + np.vecmat(powers, turns) / powers.sum(axis=1, keepdims=True).clip(
        1e-300
    )
    return Rays(centres, near @ rays.power)[near.diagonal()]


def isolated(rays: Rays, beams_deg: Real) -> Mask:
    """The pilot shows a cluster as a row of rays, and a plane wave as one. Each has its beams."""
    apart = turn(rays.angles_deg[:, None] - rays.angles_deg) / (
        0.6 * (beams_deg[:, None] + beams_deg)
    )
    powers = rays.power.sum(axis=1)
    around: Real = np.exp(-np.sum(apart**2, axis=2) / 2) @ powers - powers
    return np.asarray((powers > _CONTRAST * around) | (powers > powers.sum() / 2))


def outstanding(rays: Rays, beams_deg: Real) -> Mask:
    """Stronger than their neighbours, and well above their mean: sources on a diffuse sky."""
    apart = turn(rays.angles_deg[:, None] - rays.angles_deg) / (_NEIGHBOURHOOD * beams_deg)
    near, powers = np.sum(apart**2, axis=2) < 1, rays.power.sum(axis=1)
    others = near & ~np.eye(len(rays), dtype=bool)
    around = [
        (row.max(initial=0), row.sum() / max(len(row), 1))
        for row in (powers[each] for each in others)
    ]
    strongest, usual = np.reshape(around, (-1, 2)).T
    return np.asarray((powers > strongest) & (powers > _ABOVE_THE_SKY * usual))


def unseen_widths(operator: Operator, rays: Rays, whitener: Complex, snapshots: float) -> Real:
    """(Q, axes) spreads in degrees that the data could not tell from none."""
    values = operator.array.responses_and_slopes(rays.angles_deg) @ whitener.T
    atoms, slopes = values[:, :1], values[:, 1:]
    along = np.abs(np.vecdot(atoms, slopes)) ** 2 / np.vecdot(atoms, atoms).real
    sharpness = np.vecdot(np.vecdot(slopes, slopes).real - along, rays.power[:, None]).clip(1e-30)
    beams = np.array(operator.array.resolution_deg[: slopes.shape[1]])
    spreads: Real = np.minimum(1 / np.sqrt(math.sqrt(snapshots) * sharpness), beams)
    return spreads
