"""How many independent snapshots some correlated ones are worth, by the method of batch means.

The snapshots are cut into G consecutive batches. In the eigenbasis of their covariance, the entry
(i, j) of a batch of n independent snapshots has the variance λᵢλⱼ / n. If the batches scatter τ
times as much, the snapshots count τ times less.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aps_cli.types import Complex, Real

_BATCH_COUNTS = (32, 16, 8, 4)  # Fewer and longer batches show a longer correlation.
_MOST_ANTENNAS = 32  # The first few show the correlation as well as all.
_FAINTEST = 1e-9  # of the largest eigenvalue. Below this there is only rounding.
_LEAST_INFLATION = 1.25  # A smaller τ changes no standard error noticeably.
_DEVIATIONS = 4  # A τ counts only if chance cannot explain it.


class Inflation(NamedTuple):
    """The factors τ by which correlation inflates variances. They are 1 unless it is clear."""

    typical: float  # of the median entry, which governs directions and detection
    of_power: float  # of the whole matrix, which a slowly fading source dominates


def inflation(snapshots: Complex) -> Inflation:
    """Estimate by what factors correlation inflates the variances of means over the snapshots.

    The `snapshots` are (N, …), with an axis for each of time, subcarriers and the like.
    """
    snapshots = snapshots[:_MOST_ANTENNAS]
    flat = snapshots.reshape(len(snapshots), -1)
    values, vectors = np.linalg.eigh(flat @ flat.conj().T / flat.shape[1])
    is_kept = values > _FAINTEST * values[-1]
    values, rank = values[is_kept], int(is_kept.sum())
    if not rank:
        return Inflation(1, 1)
    rotated = (vectors[:, is_kept].conj().T @ flat).reshape(rank, *snapshots.shape[1:])
    pairs, typical, of_power = np.triu_indices(rank, 1), [], []
    for batches in cut_into_batches(rotated, _BATCH_COUNTS):
        count, _, size = batches.shape
        variances: Real = size * np.var(batches @ batches.conj().mT / size, axis=0, ddof=1)
        of_power.append((variances.sum() / values.sum() ** 2, math.sqrt(2 / (count - 1))))
        if rank > 1:
            median = np.median((variances / np.outer(values, values))[pairs])
            typical.append((median, 1 / math.sqrt((count - 1) * (rank - 1))))
    return Inflation(_clearest(typical), _clearest(of_power))


def cut_into_batches(snapshots: Complex, counts: tuple[int, ...]) -> Iterator[Complex]:
    """Yield (G, N, n) batches, cut along each axis of the snapshots for each of these counts G."""
    for axis in range(1, snapshots.ndim):
        length, along = snapshots.shape[axis], np.moveaxis(snapshots, axis, 1)
        for count in counts:
            if count <= length and 2 * count <= snapshots[0].size:
                kept = along[:, : length - length % count]
                yield kept.reshape(len(snapshots), count, -1).swapaxes(0, 1)


def _clearest(estimates: list[tuple[float, float]]) -> float:
    """Return the τ that is most surely large, of pairs of a τ and its relative standard error."""
    bounds = [(tau / (1 + _DEVIATIONS * error), tau) for tau, error in estimates]
    bound, tau = max(bounds, default=(0, 1))
    return float(tau) if bound > _LEAST_INFLATION else 1
