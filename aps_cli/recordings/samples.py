"""One user's sample covariance, summed from its snapshots."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from aps_cli.errors import InputError
from aps_cli.model.sub_bands import SubBands
from aps_cli.types import AnyArray, Complex, Mask

_LARGEST = 1e60
_OFFSET_MATTERS = 0.003  # of the power


@dataclass(frozen=True)
class Sample:
    covariance: Complex
    snapshots: float  # infinite if unknown
    warnings: tuple[str, ...] = ()
    sub_bands: SubBands | None = None  # if the band is wide. The covariance is then their mean.

    def conjugated(self) -> Self:
        bands = self.sub_bands
        bands = bands and replace(bands, covariances=bands.covariances.conj())
        return replace(self, covariance=self.covariance.conj(), sub_bands=bands)


def check_magnitude(values: Complex) -> None:
    if np.abs(values[np.isfinite(values)]).max(initial=0) > _LARGEST:
        raise InputError("It holds numbers beyond 1e60. Check the file, or scale them down.")


class SnapshotSum:
    """Adds up blocks of snapshots.

    An antenna that begins with a block of NaN is dead. Any other NaN costs its snapshot.
    """

    def __init__(self, remove_mean: bool) -> None:
        self._remove_mean = remove_mean
        self._alive: Mask | None = None
        self._origin: Complex | None = None
        self._products: AnyArray = np.zeros((1, 1))
        self._sums: AnyArray = np.zeros(1)
        self.kept = self.seen = 0

    def add(self, block: Complex) -> None:
        """Add (antennas, snapshots) values."""
        self.seen += block.shape[1]
        is_finite = np.abs(block.real).max() + np.abs(block.imag).max() < _LARGEST
        if not is_finite or (self._alive is not None and not self._alive.all()):
            check_magnitude(block)
            finite = np.isfinite(block)
            if not finite.any():
                return
            if self._alive is None:
                self._alive = np.count_nonzero(finite, axis=1) > 0
            block = np.where(self._alive[:, None], block[:, finite[self._alive].all(axis=0)], 0)
        if self._alive is None:
            self._alive = np.ones(len(block), dtype=bool)
        if self._remove_mean and block.size:  # A large offset must cancel before it is squared.
            if self._origin is None:
                self._origin = block.mean(axis=1, keepdims=True)
            block = block - self._origin
        self._products = self._products + block @ block.conj().T
        self._sums = self._sums + block.sum(axis=1)
        self.kept += block.shape[1]

    @property
    def is_usable(self) -> bool:
        return self.kept >= (2 if self._remove_mean else 1)

    def sample(self, looks_for_offset: bool = True) -> Sample:
        kept, warnings = self.kept, []
        if not self.is_usable:
            fault = "One snapshot is left" if kept else "Every snapshot holds NaN or infinity"
            raise InputError(f"{fault}. Check how the file was made.")
        if kept < self.seen:
            warnings.append(dropped(self.seen - kept, self.seen))
        mean = np.asarray(self._sums / kept, complex)
        covariance = np.asarray(self._products / kept, complex)
        if self._remove_mean:
            covariance = (covariance - np.outer(mean, mean.conj())) * (kept / (kept - 1))
            return Sample(covariance, kept - 1, tuple(warnings))
        if looks_for_offset and _has_offset(covariance, mean, kept):
            warnings.append(
                "The snapshots have a constant offset, far above chance, which looks like a "
                "source, often at 0°. If it comes from the receivers, give --remove-mean."
            )
        return Sample(covariance, kept, tuple(warnings))


def dropped(count: int, total: int) -> str:
    return f"Dropped {count} of {total} snapshots with NaN or infinity."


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
