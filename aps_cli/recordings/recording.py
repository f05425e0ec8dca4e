"""A recording whose axes are known. It gives one sample covariance for each user or window."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aps_cli.errors import InputError
from aps_cli.options import Options
from aps_cli.progress import progress
from aps_cli.recordings.frequencies import BandPlan
from aps_cli.recordings.samples import Sample, SnapshotSum, check_magnitude
from aps_cli.recordings.sub_bands import from_covariances, from_snapshots, transformed
from aps_cli.recordings.tensor import Tensor
from aps_cli.recordings.windows import Windows
from aps_cli.types import AnyArray, Complex

_HERMITIAN = 2e-3  # relative asymmetry that rounding to a few digits can cause


@dataclass(frozen=True)
class Recording:
    """Windows count as the users of a stack."""

    tensor: Tensor
    options: Options
    holds_covariances: bool
    user_axis: int | None = None  # where a stack of covariances like it has its users
    windows: Windows | None = None
    bands: BandPlan | None = None

    @property
    def users(self) -> int:
        return len(self.windows.starts) if self.windows else self.tensor.length("user")

    @property
    def antennas(self) -> int:
        return self.tensor.antennas

    @property
    def is_wide(self) -> bool:
        return self.bands is not None and self.bands.is_wide

    def read(self, users: range) -> Iterator[Sample | InputError]:
        """A user's fault is returned, so that it costs the others nothing."""
        shown = partial(progress, quiet=self.options.quiet)
        all_blocks = self.tensor.users(users, shown, not self.holds_covariances)
        if windows := self.windows:
            all_blocks = (self.tensor.blocks(windows.ranges(number), shown) for number in users)
        for blocks in all_blocks:
            try:
                sample = self._sample(blocks)
            except InputError as error:
                yield error
                continue
            yield sample.conjugated() if self.options.conjugate else sample

    def spread(self, most: int) -> list[tuple[int, Sample | InputError]]:
        """Return at most so many users with their numbers, evenly spread over all of them."""
        numbers = np.linspace(0, self.users - 1, min(most, self.users)).round().astype(int).tolist()
        return [(number, next(self.read(range(number, number + 1)))) for number in numbers]

    def _sample(self, blocks: Iterator[Complex]) -> Sample:
        if self.holds_covariances:
            samples = [self._covariance(matrix) for matrix in next(blocks)]
            return from_covariances(samples, self.bands) if self.bands else samples[0]
        if self.bands:
            blocks = transformed(blocks, self.bands) if self.bands.frame else blocks
            return from_snapshots(blocks, self.bands, self.options.remove_mean)
        total = SnapshotSum(self.options.remove_mean)
        for (block,) in blocks:
            total.add(block)
        return total.sample()

    def _covariance(self, matrix: Complex) -> Sample:
        check_magnitude(matrix)
        if channels := self.tensor.channels:
            matrix = matrix[:, channels]
        sample = Sample(matrix, self.options.snapshots or math.inf)
        if is_hermitian(matrix):
            return sample
        if self.user_axis is not None:
            raise InputError("Its matrix is not Hermitian, so it is no covariance.")
        return replace(
            sample, warnings=("The covariance is not Hermitian, so its Hermitian part is used.",)
        )


def is_hermitian(matrices: AnyArray) -> AnyArray:
    finite = np.isfinite(matrices)
    known = np.where(finite & finite.swapaxes(-1, -2), matrices, 0)
    known = known / np.maximum(np.abs(known).max(axis=(-1, -2), keepdims=True), 1e-300)
    asymmetry = np.linalg.matrix_norm(known - known.conj().swapaxes(-1, -2))
    return np.asarray(asymmetry <= _HERMITIAN * np.linalg.matrix_norm(known))
