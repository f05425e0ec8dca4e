"""One step of Fisher scoring for the pilot's rays and noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from aps_cli.model.array import AntennaArray
from aps_cli.model.spectrum import Rays
from aps_cli.types import Complex, Real


@dataclass(frozen=True)
class Step:
    turns_deg: Real  # (Q, axes)
    growths: Real  # (Q, polarisations), relative
    noise_growths: Real  # relative: one for all receivers, or one each
    gain: float  # predicted, in nats
    noise_error: float  # the standard error of the log of the noise level


def ray_step(
    array: AntennaArray,
    rays: Rays,
    noise: Real,
    noise_terms: int,
    whitener: Complex,
    sample: Complex,
    snapshots: float,
) -> Step:
    """`noise_terms` is 0, 1 or N. Each derivative of the whitened model is a sum of u vᴴ + v uᴴ."""
    count, (_, axes), parts = len(noise), rays.angles_deg.shape, rays.power.shape[1]
    values = array.responses_and_slopes(rays.angles_deg) @ whitener.T
    values *= np.sqrt(rays.power)[:, None, :, None]
    noises = (whitener * np.sqrt(noise)).T[: count * bool(noise_terms)]
    atoms = values[:, 0].reshape(-1, count)
    u = np.concatenate([atoms, values[:, :1].repeat(axes, 1).reshape(-1, count), noises])
    v = np.concatenate([atoms / 2, values[:, 1:].reshape(-1, count), noises / 2])
    cross = v.conj() @ u.T
    fisher = (cross * cross.T + (u.conj() @ u.T) * (v @ v.conj().T)).real
    score = np.vecdot(v, u @ (whitener @ sample @ whitener.conj().T).T - u).real
    powers, angles = len(atoms), axes * len(rays)
    if parts > 1 or noise_terms == 1:  # an angle serves both polarisations, one level all receivers
        ends = powers + parts * angles
        starts = [*range(powers), *range(powers, ends, parts), *range(ends, ends + noise_terms)]
        fisher = np.add.reduceat(np.add.reduceat(fisher, starts), starts, axis=1)
        score = np.add.reduceat(score, starts)
    fisher, sides = 2 * snapshots * fisher, np.zeros((2, len(score)))
    sides[0], sides[1, powers + angles :] = 2 * snapshots * score, 1 / max(noise_terms, 1)
    # Damped, so that what the data hardly fix moves by a quarter beam or a factor of e.
    damping = np.ones(len(score))
    damping[powers : powers + angles] = [
        16 / beam**2 for beam in array.resolution_deg[:axes]
    ] * len(rays)
    fisher.flat[:: len(score) + 1] += damping + 1e-9 * fisher.diagonal()
    step, by_level = lapack.dposv(fisher.T, sides.T)[1].T if len(score) else sides
    return Step(
        step[powers : powers + angles].reshape(-1, axes),
        step[:powers].reshape(-1, parts),
        step[powers + angles :] if noise_terms else np.zeros(1),
        float(sides[0] @ step / 2),
        math.sqrt(abs(sides[1] @ by_level)),
    )
