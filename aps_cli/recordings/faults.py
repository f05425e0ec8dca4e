"""Faults of receivers that show in the samples, and no longer in their covariance.

Snapshots that are surely spoilt are left out. What cannot be repaired gets a warning.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from aps_cli.report import listed
from aps_cli.types import Complex, Indices, Mask, Real

_EXCERPT = 4096  # snapshots of each block are inspected
_FEWEST = 32  # snapshots. Fewer cannot show a fault.
_MOST_ANTENNAS = 64  # for the test of their signs
_NOTICEABLE = 0.003  # the least share of the values that a fault must touch
_PILE_UP = 5  # A faulty value is this many times as frequent as the value next to it.
_FEWEST_LEVELS = 8  # Values with fewer levels are coarsely quantised, or symbols without noise.
_LEAST_LEFT = 0.1  # the share of the snapshots that a repair must leave
_STEADY = 0.5  # Two antennas whose phase difference is steadier than this receive one wavefront.
_SAME = 1 - 1e-6  # Values within this factor are equal but for rounding.
_NEARLY_ALL = 0.95  # Real signals make at least this share of the snapshots unique.
# Squaring the samples undoes turns of 180°. Two antennas turn against each other if that raises the
# coherence of their phases by this much, beyond chance.
_LEAST_TURNING = 0.03
_LARGEST = 1e100  # The square of a larger sample could overflow.


@dataclass
class Inspection:
    """Inspects the blocks of one user in turn, and collects what it finds."""

    may_repair: bool  # A transform over time needs all its samples.
    left_out: int = 0
    _notes: dict[str, None] = field(default_factory=dict)
    _warnings: dict[str, None] = field(default_factory=dict)
    _clipped: float = 0  # snapshots, each counted by the share of its values that clip
    _seen: int = 0
    _has_kept_clipped: bool = False

    def __call__(self, block: Complex) -> Complex:
        """Return (bins, antennas, snapshots) values, with NaN in the snapshots to leave out."""
        is_first, self._seen = not self._seen, self._seen + block[:, 0].size
        excerpt = _excerpt(block)
        if excerpt.shape[1] < _FEWEST:
            return block
        spoilt = np.zeros(block[:, 0].shape, dtype=bool)
        if self.may_repair:
            if len(constants := _repeated(excerpt)):
                spoilt |= np.isin(_fingerprints(block.swapaxes(0, 1)), constants)
                excerpt = excerpt[:, ~np.isin(_fingerprints(excerpt), constants)]
                self._notes[
                    "Snapshots that repeat a constant, as null subcarriers do, are left out."
                ] = None
            spoilt |= self._dropouts(block, excerpt)
        spoilt |= self._clipping(block, excerpt, spoilt)
        if is_first and (turned := _turning(excerpt[:_MOST_ANTENNAS])):
            self._warnings[
                f"The phase of antenna {listed(turned)} (counted from 0) turns by 180° between "
                "snapshots, which makes false paths. Undo these turns, or leave the antenna out "
                "with --channels."
            ] = None
        if not spoilt.any():
            return block
        self.left_out += int(np.count_nonzero(spoilt & np.isfinite(block).any(axis=1)))
        return np.where(spoilt[:, None], np.nan, block)

    @property
    def notes(self) -> list[str]:
        return list(self._notes)

    @property
    def warnings(self) -> list[str]:
        if not self._clipped:
            return list(self._warnings)
        share = self._clipped / self._seen
        effect = "Their snapshots are left out, so the powers are too low."
        if self._has_kept_clipped:
            effect = "That makes false paths, and the powers are too low."
        amount = f"{share:.0%}" if share >= 0.01 else "Under 1%"
        clipping = f"{amount} of the values clip. {effect} Record again with less gain."
        return [*self._warnings, clipping]

    def _dropouts(self, block: Complex, excerpt: Complex) -> Mask:
        """Find the snapshots in which an antenna is exactly zero, while the others are not."""
        is_zero = (excerpt == 0) & excerpt.any(axis=0)
        shares, antennas = is_zero.mean(axis=1), []
        for antenna in np.flatnonzero((shares > _NOTICEABLE) & (shares < 1 - _NOTICEABLE)):
            sizes = np.abs(excerpt[antenna])
            # Small integers are zero by chance, but then they are as often next to zero.
            smallest = np.count_nonzero(
                sizes * _SAME <= sizes[sizes > 0].min(initial=np.inf)
            ) - np.sum(sizes == 0)
            if is_zero[antenna].sum() > _PILE_UP * max(smallest, 1):
                antennas.append(int(antenna))
        spoilt: Mask = (block[:, antennas] == 0).any(axis=1) & block.any(axis=1)
        subject = f"Antenna {listed(antennas)} (counted from 0) is zero in some snapshots"
        if spoilt.mean() > 1 - _LEAST_LEFT:
            self._warnings[f"{subject}, and few are left. Leave it out with --channels."] = None
            return np.zeros_like(spoilt)
        if antennas:
            self._notes[f"{subject}. These are left out."] = None
        return spoilt

    def _clipping(self, block: Complex, excerpt: Complex, spoilt: Mask) -> Mask:
        """Notice clipping, and return a mask of the snapshots that should be left out for it.

        A converter limits the real and the imaginary parts, and an amplifier limits the magnitude.
        """
        for parts in (_real_and_imaginary, _magnitudes):
            low, high = _limits(parts(excerpt))
            if np.isfinite(low).any() or np.isfinite(high).any():
                values = parts(block.swapaxes(0, 1))
                clips = (values <= low[:, None, None]) | (values >= high[:, None, None])
                self._clipped += float(clips.mean(axis=0)[~spoilt].sum())
                touched = np.asarray(clips.any(axis=0))
                left = np.count_nonzero(~(touched | spoilt))
                if self.may_repair and left >= max(_LEAST_LEFT * spoilt.size, 10 * block.shape[1]):
                    return touched
                self._has_kept_clipped = True
                break
        return np.zeros_like(spoilt)


def _excerpt(block: Complex) -> Complex:
    """Return (antennas, snapshots) finite values from all over the block."""
    bins, _, snapshots = block.shape
    chosen = np.arange(bins * snapshots)
    if len(chosen) > _EXCERPT:  # At random, because a fixed step could miss a subcarrier.
        chosen = np.sort(np.random.default_rng(0).choice(len(chosen), _EXCERPT, replace=False))
    excerpt = block[chosen // snapshots, :, chosen % snapshots].T
    is_finite = np.abs(excerpt) < _LARGEST
    is_alive = np.asarray(is_finite.any(axis=1))
    return np.where(is_alive[:, None], excerpt, 0)[:, is_finite[is_alive].all(axis=0)]


def _fingerprints(snapshots: Complex) -> Real:
    """Return one number for each of (N, …) snapshots, which is equal only for equal ones."""
    total = np.zeros(snapshots.shape[1:])  # Irrational weights keep different integers apart.
    with np.errstate(all="ignore"):
        for number, row in enumerate(np.nan_to_num(snapshots)):
            total += math.sqrt(2 + number) * row.real + math.sqrt(0.3 + number) * row.imag
    return total


def _repeated(excerpt: Complex) -> Real:
    """Return the fingerprints of snapshots that repeat, if nearly all others are unique."""
    prints, counts = np.unique(_fingerprints(excerpt), return_counts=True)
    is_repeated = counts >= max(_NOTICEABLE * excerpt.shape[1], _PILE_UP)
    unique = np.count_nonzero(counts == 1)
    if unique < max(
        _NEARLY_ALL * counts[~is_repeated].sum(), counts[is_repeated & (prints != 0)].sum()
    ):
        return np.empty(0)
    return np.asarray(prints[is_repeated & (prints != 0)])


def _real_and_imaginary(values: Complex) -> Real:
    return np.concatenate([values.real, values.imag]) if values.imag.any() else values.real


def _magnitudes(values: Complex) -> Real:
    return np.asarray(np.abs(values))


def _limits(rows: Real) -> tuple[Real, Real]:
    """Return the low and the high value at which each row clips, or else infinity."""
    limits = np.full((2, len(rows)), np.inf)
    for limit, signed in zip(limits, (-rows, rows), strict=True):
        tops = _SAME * signed.max(axis=1)
        counts = np.count_nonzero(signed >= tops[:, None], axis=1)
        is_piled = (tops > 0) & (counts >= max(_NOTICEABLE * rows.shape[1], 3))
        for row in np.flatnonzero(is_piled & (counts < (1 - _LEAST_LEFT) * rows.shape[1])):
            _, below = np.unique(signed[row][signed[row] < tops[row]], return_counts=True)
            is_varied = len(below) >= _FEWEST_LEVELS
            if is_varied and counts[row] > min(
                _PILE_UP * below[-_FEWEST_LEVELS // 2 :].mean(), 2 * below.max()
            ):
                limit[row] = tops[row]
    return -limits[0], limits[1]


def _turning(excerpt: Complex) -> list[int]:
    """Return the antennas whose phase, against that of the others, has two values 180° apart.

    Let u be the phasor of a pair's phase difference. For any fading sources, |mean u²| ≤ |mean u|.
    A turn by 180° lowers only the right side.
    """
    excerpt = excerpt[:, excerpt.all(axis=0)]
    if excerpt.shape[1] < _FEWEST or not excerpt.imag.any():
        return []
    phasors, count = excerpt / np.abs(excerpt), excerpt.shape[1]
    plain, doubled = (np.abs(each @ each.conj().T) / count for each in (phasors, phasors**2))
    turns = doubled - plain > _LEAST_TURNING + 2 / math.sqrt(count)
    # Symbols of two values can turn some pairs, but they leave the others unsteady.
    if doubled.min() < _STEADY:
        return []
    antennas: list[int] = []
    while turns.any():
        worst: Indices = np.flatnonzero(turns.sum(axis=1) == turns.sum(axis=1).max())
        antennas.append(int(worst[-1]))
        turns[worst[-1]] = turns[:, worst[-1]] = False
    return sorted(antennas)
