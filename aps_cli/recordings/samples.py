"""One user's sample covariance, summed from its snapshots."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from aps_cli.errors import InputError
from aps_cli.types import AnyArray, Complex

_LARGEST = 1e60
_OFFSET_MATTERS = 0.003  # of the power


@dataclass(frozen=True)
class Sample:
    covariance: Complex
    snapshots: float  # infinite if unknown
    warnings: tuple[str, ...] = ()


def check_magnitude(values: Complex) -> None:
    if np.abs(values[np.isfinite(values)]).max(initial=0) > _LARGEST:
        raise InputError("It holds numbers beyond 1e60. Check the file, or scale them down.")


def summed(blocks: Iterable[Complex], remove_mean: bool) -> Sample:
    """An antenna that begins with a block of NaN is dead. Other NaN cost their snapshots."""
    alive = origin = None
    products: AnyArray = np.zeros((1, 1))
    sums: AnyArray = np.zeros(1)
    kept = seen = 0
    for block in blocks:
        seen += block.shape[1]
        if not np.abs(block.real).max() + np.abs(block.imag).max() < _LARGEST or (
            alive is not None and not alive.all()
        ):
            check_magnitude(block)
            finite = np.isfinite(block)
            if not finite.any():
                continue
            alive = np.count_nonzero(finite, axis=1) > 0 if alive is None else alive
            block = np.where(alive[:, None], block[:, finite[alive].all(axis=0)], 0)
        alive = np.ones(len(block), dtype=bool) if alive is None else alive
        if remove_mean and block.size:  # so that a large offset cancels before it is squared
            origin = block.mean(axis=1, keepdims=True) if origin is None else origin
            block = block - origin
        products, sums = products + block @ block.conj().T, sums + block.sum(axis=1)
        kept += block.shape[1]
    if kept < 1 + remove_mean:
        fault = "One snapshot is left" if kept else "Every snapshot holds NaN or infinity"
        raise InputError(f"{fault}. Check how the file was made.")
    warnings = [f"Dropped {seen - kept} of {seen} snapshots with NaN or infinity."] * (kept < seen)
    mean, products = np.asarray(sums / kept, complex), np.asarray(products / kept, complex)
    if remove_mean:
        return Sample(
            (products - np.outer(mean, mean.conj())) * (kept / (kept - 1)),
            kept - 1,
            tuple(warnings),
        )
    if _has_offset(products, mean, kept):
        warnings.append(
            "The snapshots have a constant offset, far above chance, which "
            "looks like "
            "a source, often at 0°. If it comes from the receivers, give --remove-mean."
        )
    return Sample(products, kept, tuple(warnings))


def _has_offset(covariance: Complex, mean: Complex, count: int) -> bool:
    power, antennas = covariance.trace().real, len(mean)
    share = float(np.vdot(mean, mean).real / power) if power else 0.0
    if share < _OFFSET_MATTERS:
        return False
    # Whitened, a weak offset shows beside strong sources. Chance gives one for each antenna.
    whitened = np.vdot(
        mean, np.linalg.solve(covariance + 1e-9 * power * np.eye(antennas), mean)
    ).real
    return bool(count * share > 12 or count * whitened > antennas + 6 * math.sqrt(antennas) + 10)
