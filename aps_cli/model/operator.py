"""The linear map A from a spectrum to the distinct entries of its covariance."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from aps_cli.model.array import AntennaArray
from aps_cli.model.grid import Grid, unit_vectors
from aps_cli.types import Complex, Real


class Operator:
    """r = Aρ for any geometry.

    Entry (m, n) of a covariance depends only on the lag pₘ − pₙ. The vector r holds the real
    parts at the distinct lags (one of each ± pair, zero first), then the imaginary parts
    without the zero lag. For a uniform line these are the paper's 2N − 1 numbers.
    """

    def __init__(self, array: AntennaArray, grid: Grid) -> None:
        self.array = array
        self.grid = grid
        lags = (array.positions[:, None] - array.positions[None, :]).reshape(-1, 3)
        # The offset keeps round numbers away from the edges of the 1e-7 wavelength bins.
        bins = (np.sign(lags) * np.floor(np.abs(lags) * 1e7 + 0.618)).astype(np.int64)
        self._sign = np.sign(np.sign(bins) @ [4, 2, 1])  # lexicographic, so zero sorts first
        _, first, lag_of_entry = np.unique(
            bins * self._sign[:, None], axis=0, return_index=True, return_inverse=True
        )
        self._lag_of_entry = lag_of_entry.ravel()
        self._lags = lags[first] * self._sign[first, None]

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers rebuild the large matrices faster than they would receive them.
        return Operator, (self.array, self.grid)

    def at_frequency(self, ratio: float) -> "Operator":
        return Operator(self.array.at_frequency(ratio), self.grid)

    @property
    def rows(self) -> int:
        return 2 * len(self._lags) - 1

    @cached_property
    def matrix(self) -> Real:
        """A, (M, D)."""
        phase = 2 * np.pi * self._lags @ unit_vectors(self.grid.angles_deg).T
        matrix = np.empty((self.rows, self.grid.size))
        np.cos(phase, out=matrix[: len(phase)])
        np.sin(phase[1:], out=matrix[len(phase) :])
        matrix *= self.grid.weight * self.array.gain
        return matrix

    @cached_property
    def steering(self) -> Complex:
        """The array's response on the grid, (N, D)."""
        return self.array.response(self.grid.angles_deg)

    def average(self, covariances: Complex) -> Real:
        """(B, N, N) to r, (B, M): the mean over equal lags, a line's Toeplitz projection."""
        entries = covariances.reshape(len(covariances), -1).T
        counts = np.bincount(self._lag_of_entry)
        mean = sparse.csr_array(
            (1 / counts[self._lag_of_entry], (self._lag_of_entry, np.arange(len(entries))))
        )
        parts = [mean @ entries.real, (mean @ (self._sign[:, None] * entries.imag))[1:]]
        return np.ascontiguousarray(np.concatenate(parts).T)

    def expand(self, r: Real) -> Complex:
        """r, (B, M), to the (B, N, N) Hermitian matrices that it describes."""
        real = r[:, : len(self._lags)]
        imaginary = np.pad(r[:, len(self._lags) :], ((0, 0), (1, 0)))
        entries = real[:, self._lag_of_entry] + 1j * self._sign * imaginary[:, self._lag_of_entry]
        covariances: Complex = entries.reshape(len(r), self.array.antennas, self.array.antennas)
        return covariances

    def covariance(self, spectra: Real) -> Complex:
        """(B, D) spectra to their (B, N, N) noise-free covariances."""
        adjoint = self.grid.weight * self.steering.conj().T
        return hermitian_part(np.array([self.steering * row @ adjoint for row in spectra]))


def hermitian_part(matrices: Complex) -> Complex:
    part: Complex = (matrices + matrices.conj().swapaxes(-1, -2)) / 2
    return part
