"""Cosine waves on the grid, in which a stationary random field has independent coefficients."""

import math
from functools import reduce

import numpy as np

from aps_cli.model.grid import Grid
from aps_cli.types import Real

_WAVES_PER_BEAM = 3.5  # the array itself sees two
_WAVES_PER_BEAM_ON_A_MAP = 2.4
_LEAST = 1.3
_WIDEST_BEAM_DEG = 10  # a tiny array is no reason to expect wider paths
_MARGIN = 0.1  # of the span, on each side, so that the field is not mirrored at the edges


class CosineBasis:
    def __init__(self, grid: Grid, resolution_deg: tuple[float, float]) -> None:
        self._waves: list[Real] = []
        self._materns: dict[tuple[float, float], Real] = {}
        frequencies = []
        self.span_beams = 0.0
        self._cells = 1.0  # of the grid with its margins
        for axis, beam in zip(grid.axes, resolution_deg, strict=False):
            span = axis.span_deg / min(beam, _WIDEST_BEAM_DEG)
            stretch = 1 if axis.wraps else 1 + 2 * _MARGIN
            wanted = _WAVES_PER_BEAM * span
            if len(grid.axes) == 2:  # where their number is squared
                wanted = max(_WAVES_PER_BEAM_ON_A_MAP * axis.span_deg / beam, _LEAST * span)
            count = min(max(wanted * stretch, 16), axis.points * stretch)
            number = np.arange(math.ceil(count))
            beams = np.linspace(0, span, axis.points, endpoint=not axis.wraps)
            if axis.wraps:  # cosines and sines of whole periods
                frequency = 2 * np.pi * ((number + 1) // 2) / span
                phases = np.outer(beams, frequency) + np.pi / 2 * (number % 2)
            else:
                frequency = np.pi * number / (span * stretch)
                phases = np.outer(beams + _MARGIN * span, frequency)
            waves = math.sqrt(2) * np.cos(phases)
            waves[:, 0] = 1
            self._waves.append(waves)
            frequencies.append(frequency)
            self.span_beams = max(self.span_beams, span)
            self._cells *= axis.points * stretch
        mesh = np.meshgrid(*frequencies, indexing="ij")
        self._squared_frequency = np.sum(np.square(mesh), axis=0).ravel()
        self._axes = len(grid.axes)
        self._shares = np.array([1.0] if grid.polarisations == 1 else [0.9, 0.1])
        if grid.polarisations == 2:  # the common part of both, and their difference
            self._waves.insert(0, np.array([[1.0, 1], [1, -1]]))
            self._cells *= 2

    @property
    def size(self) -> int:
        return len(self._squared_frequency) * len(self._shares)

    def matern(self, smoothness: float, length_beams: float) -> Real:
        """Standard deviations of the coefficients of a Matérn field of unit variance."""
        if (key := (smoothness, length_beams)) not in self._materns:
            exponent = smoothness + self._axes / 2
            power = (1 + self._squared_frequency * length_beams**2 / (2 * smoothness)) ** -exponent
            self._materns[key] = np.sqrt(np.outer(self._shares, power / power.sum()).ravel())
        return self._materns[key]

    def field(self, coefficients: Real) -> Real:
        """(…, size) coefficients to (…, D) values."""
        return _transform(coefficients, [waves.T for waves in self._waves])

    def adjoint(self, values: Real) -> Real:
        return _transform(values, self._waves)

    def adjoint_of_products(self, rows: Real, factors: Real) -> Real:
        """(H, R, size): the adjoint of each of (R, D) rows times each of (H, D) factors."""
        *others, last = (waves.astype(rows.dtype, copy=False) for waves in self._waves)
        # The factors go into the last axis's waves, which are fewer numbers than the products.
        scaled = factors.reshape(len(factors), -1, len(last), 1) * last
        result = rows.reshape(len(rows), -1, len(last)).swapaxes(0, 1) @ scaled
        if not others:
            return result[:, 0]
        leading = reduce(np.kron, others).T
        result = leading @ result.reshape(len(factors), leading.shape[1], -1)
        result = result.reshape(len(factors), len(leading), len(rows), -1).swapaxes(1, 2)
        return result.reshape(len(factors), len(rows), -1)

    def coefficients(self, values: Real) -> Real:
        """Of the field that has these values on the grid and vanishes in the margins."""
        return self.adjoint(values) / self._cells


def _transform(rows: Real, matrices: list[Real]) -> Real:
    """Apply one matrix along each axis of the flattened last dimension."""
    # Row by row, so that the rounding of one row does not depend on the size of its batch.
    result = rows.reshape(math.prod(rows.shape[:-1]), -1, len(matrices[-1])) @ matrices[-1]
    behind = result.shape[-1]
    for matrix in reversed(matrices[:-1]):
        result = matrix.T @ result.reshape(-1, len(matrix), behind)
        behind *= matrix.shape[1]
    return result.reshape(*rows.shape[:-1], -1)
