"""Sums a user's snapshots into one covariance for each sub-band."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aps_cli.errors import InputError
from aps_cli.model.sub_bands import SubBands
from aps_cli.recordings.faults import Inspection
from aps_cli.recordings.frequencies import BandPlan
from aps_cli.recordings.samples import Sample, SnapshotSum, missing_snapshots
from aps_cli.types import Complex, Real

_NUMBERS_AT_ONCE = 250_000
_INDEPENDENT_SHARE = 0.5  # Frames overlap by half, so they hold each sample twice.
_TAPER_WIDTH = 3**-0.5  # in bins: the standard deviation of what a Hann taper lets into one bin
_FLOOR_SHARE = 0.5  # So much of a sub-band's weakest bin is taken for noise, in its mean frequency.


def transformed(blocks: Iterable[Complex], plan: BandPlan) -> Iterator[Complex]:
    """Turn blocks of (1, antennas, samples) into blocks of (bins, antennas, frames).

    This is the short-time Fourier transform with a Hann taper. It keeps the power of white noise.
    """
    assert plan.frame
    frame, hop = plan.frame, plan.frame // 2
    taper = np.sin(np.pi * np.arange(frame) / frame) ** 2
    taper /= np.linalg.norm(taper)
    left: Complex | None = None
    for (block,) in blocks:
        samples = block if left is None else np.hstack([left, block])
        count = max((samples.shape[1] - frame) // hop + 1, 0)
        together = max(1, _NUMBERS_AT_ONCE // (frame * len(samples)))
        for start in range(0, count, together):
            frames = sliding_window_view(samples, frame, axis=1)[:, ::hop][
                :, start : start + together
            ]
            with np.errstate(invalid="ignore"):  # A frame with NaN or infinity is dropped later.
                if plan.is_real:
                    yield np.fft.rfft(frames.real * taper).transpose(2, 0, 1)
                else:
                    yield np.fft.fft(frames * taper).transpose(2, 0, 1)
        left = samples[:, count * hop :].copy()


def from_snapshots(
    blocks: Iterable[Complex], plan: BandPlan, remove_mean: bool, inspection: Inspection
) -> Sample:
    """Sum blocks of (bins, antennas, snapshots), which the `inspection` has seen."""
    # The plan of a transform has left out the bins of a constant.
    sums = [SnapshotSum(remove_mean and not plan.frame) for _ in plan.groups]
    powers = np.zeros(len(plan.bins_hz))
    for block in blocks:
        for total, bins in zip(sums, plan.groups, strict=True):
            total.add(block[bins].swapaxes(0, 1).reshape(block.shape[1], -1))
        if plan.is_wide:
            powers += np.nansum(np.abs(block) ** 2, axis=(1, 2)).clip(0, 1e200)
    usable = [number for number, total in enumerate(sums) if total.is_usable] or [0]
    kept = replace(plan, groups=[plan.groups[number] for number in usable])
    sample = _joined([sums[number].sample() for number in usable], kept, powers, plan.is_wide)
    return replace(sample, warnings=missing_snapshots(sums, inspection.left_out))


def from_covariances(samples: Sequence[Sample], plan: BandPlan) -> Sample:
    """Pool covariances, of which the file has one for each bin."""
    matrices = np.array([sample.covariance for sample in samples])
    pooled = [
        Sample(matrices[bins].mean(axis=0), len(bins) * samples[0].snapshots)
        for bins in plan.groups
    ]
    if not all(np.isfinite(each.covariance).all() for each in pooled):
        raise InputError("A covariance holds NaN or infinity. Leave it out with --band.")
    powers = np.einsum("fnn->f", matrices).real
    warnings = tuple(dict.fromkeys(text for sample in samples for text in sample.warnings))
    sample = _joined(pooled, plan, powers, plan.is_wide)
    return replace(sample, warnings=warnings, notes=samples[0].notes)


def _joined(samples: list[Sample], plan: BandPlan, powers: Real, is_wide: bool) -> Sample:
    """Join one sample for each sub-band. `powers` holds the power in each bin."""
    counts = np.array([len(bins) for bins in plan.groups])
    covariances = np.array([sample.covariance for sample in samples])
    snapshots = np.array([sample.snapshots for sample in samples], dtype=float)
    if plan.frame:  # The result is that of a filter which lets the kept bins pass.
        covariances *= counts.sum() / (plan.frame / 2 if plan.is_real else plan.frame)
        snapshots = np.ceil(_INDEPENDENT_SHARE * snapshots)
    total = float(snapshots.sum())
    total = int(total) if np.isfinite(total) else total
    if not (is_wide and plan.centre_hz):
        return Sample(covariances[0], total)
    moments = np.array([_moments(plan.bins_hz[bins], powers[bins]) for bins in plan.groups]).T
    middles, means = moments[:2] / plan.centre_hz
    # The bins of a frequency axis may come from such a transform too.
    own_width = _TAPER_WIDTH * np.median(np.diff(np.unique(plan.bins_hz)))
    widths = np.hypot(moments[2], own_width) / plan.centre_hz
    shares, least_widths = counts / counts.sum(), moments[2] / plan.centre_hz
    bands = SubBands(covariances, snapshots, shares, middles, means, widths, least_widths)
    return Sample(bands.pooled, total, sub_bands=bands)


def _moments(hertz: Real, powers: Real) -> tuple[float, float, float]:
    """Return a sub-band's middle, and the mean and the deviation of its power's frequency."""
    weights = powers - _FLOOR_SHARE * powers.min()
    weights = weights / weights.sum() if weights.sum() > 0 else np.full(len(hertz), 1 / len(hertz))
    mean = float(weights @ hertz)
    return float(hertz.mean()), mean, float(np.sqrt(weights @ (hertz - mean) ** 2))


def clearest_sub_band(
    samples: Sequence[Sample | InputError],
) -> tuple[float, list[Sample | InputError]]:
    """Return the sub-band in which these users stand out most: its ratio, and its samples.

    Users of a narrow band are returned as they are.
    """
    wide = [each.sub_bands for each in samples if isinstance(each, Sample) and each.sub_bands]
    if not wide:
        return 1.0, list(samples)
    clearness: dict[float, float] = {}
    for bands in wide:
        sizes = np.linalg.matrix_norm(bands.covariances) ** 2
        traces = np.einsum("bnn->b", bands.covariances).real ** 2 + np.finfo(float).tiny
        for middle, value in zip(bands.middles, sizes / traces, strict=True):
            clearness[middle] = clearness.get(middle, 0) + value
    # At a low frequency all signals look clear, but the array sees them from nearly one direction.
    best = max(clearness, key=lambda middle: clearness[middle] * min(middle, 1))
    chosen: list[Sample | InputError] = []
    for each in samples:
        if isinstance(each, Sample) and (own := each.sub_bands) and best in own.middles:
            row = own.middles.tolist().index(best)
            chosen.append(Sample(own.covariances[row], float(own.snapshots[row])))
        else:
            chosen.append(InputError("This user lacks the sub-band."))
    return float(best), chosen
