"""Cosine waves on the grid, in which a stationary random field has independent coefficients."""

import math
from functools import reduce

import numpy as np

from aps_cli.likelihood.derivatives import ROUNDING
from aps_cli.model.grid import Grid
from aps_cli.types import Real

# The array itself sees two waves per beam. On a map their number is squared, so there are fewer.
WAVES_PER_BEAM = {1: 3.5, 2: 2.4}
FEWEST_WAVES = {1: 24, 2: 20}  # along each axis
WIDEST_BEAM_DEG = 10  # A tiny array is no reason to expect wider paths.
MARGIN = 0.1  # of an axis's span, on each side, so that the field is not mirrored at the edges
POLARISATION_DIFFERENCE = 0.1  # the share of the field's variance by which the two differ
_ROWS_IN_CACHE = 8


class CosineBasis:
    def __init__(self, grid: Grid, beams_deg: Real, stretch: int = 1, share: float = 1) -> None:
        """Build the waves. With a `stretch`, that many beamwidths count as one, so there are fewer.

        Along each axis the basis has this `share` of the usual number of waves.
        """
        self._waves: list[Real] = []
        self._materns: dict[tuple[float, float], Real] = {}
        self._cells = 1.0  # of the grid with its margins
        frequencies = []
        for axis, beam in zip(grid.axes, stretch * beams_deg, strict=True):
            length = axis.span_deg / min(beam, stretch * WIDEST_BEAM_DEG)
            wanted = WAVES_PER_BEAM[len(grid.axes)] * axis.span_deg / beam
            if len(grid.axes) == 1:
                wanted = WAVES_PER_BEAM[1] * length
            widening = 1 if axis.wraps else 1 + 2 * MARGIN
            wanted = share * max(wanted, FEWEST_WAVES[len(grid.axes)])
            number = np.arange(math.ceil(widening * min(wanted, axis.points)))
            places = np.linspace(0, length, axis.points, endpoint=not axis.wraps)
            if axis.wraps:  # A circle has cosines and sines of whole periods.
                frequency = 2 * np.pi * ((number + 1) // 2) / length
                phases = np.outer(places, frequency) + np.pi / 2 * (number % 2)
            else:
                frequency = np.pi * number / (length * widening)
                phases = np.outer(places + MARGIN * length, frequency)
            waves = math.sqrt(2) * np.cos(phases)
            waves[:, 0] = 1
            self._waves.append(waves)
            frequencies.append(frequency)
            self._cells *= axis.points * widening
        mesh = np.meshgrid(*frequencies, indexing="ij")
        self._squared_frequency = np.sum(np.square(mesh), axis=0).ravel()
        self._axes, self._shares = len(grid.axes), np.ones(1)
        if grid.polarisations == 2:  # One field is common to both, and one is their difference.
            self._shares = np.array([1 - POLARISATION_DIFFERENCE, POLARISATION_DIFFERENCE])
            self._waves.insert(0, np.array([[1.0, 1], [1, -1]]))
            self._cells *= 2
        *leading, self._last = (waves.astype(np.float32) for waves in self._waves)
        self._leading = reduce(np.kron, leading).T.copy() if leading else None

    @property
    def size(self) -> int:
        return len(self._squared_frequency) * len(self._shares)

    def matern(self, smoothness: float, length_beams: float) -> Real:
        """Return the standard deviations of the coefficients of a Matérn field of unit variance.

        Their squares are proportional to (1 + ω²ℓ² / 2ν)^−(ν + axes / 2), at the frequency ω.
        """
        if (key := (smoothness, length_beams)) not in self._materns:
            exponent = smoothness + self._axes / 2
            power = (1 + self._squared_frequency * length_beams**2 / (2 * smoothness)) ** -exponent
            self._materns[key] = np.sqrt(np.outer(self._shares, power / power.sum()).ravel())
        return self._materns[key]

    def field(self, coefficients: Real) -> Real:
        """Return Φc, of shape (…, D), for (…, size) coefficients c."""
        return _transform(coefficients, [waves.T for waves in self._waves])

    def adjoint(self, values: Real) -> Real:
        """Return Φᵀv, of shape (…, size), for (…, D) values v."""
        return _transform(values, self._waves)

    def adjoint_of_products(self, rows: Real, factors: Real, scales: Real) -> Real:
        """Return scale ∘ Φᵀ(row ∘ factor), of shape (H, R, size).

        The rows are (R, D), the factors (H, D) and the scales (H, size). This is the largest part
        of a fit's work, so the products are made in single precision.
        """
        # Tiny factors would be denormal numbers, which are very slow.
        factors = np.where(factors > ROUNDING**2, factors, 0).astype(np.float32)
        if self._leading is None:
            result: Real = np.empty((len(factors), len(rows), self.size))
            for start in range(0, len(factors), _ROWS_IN_CACHE):
                few = slice(start, start + _ROWS_IN_CACHE)
                products = (rows * factors[few, None]) @ self._last
                np.multiply(products, scales[few, None], out=result[few])
            return result
        count, points, leading = len(factors), len(self._last), len(self._leading)
        scaled = factors.reshape(count, -1, points, 1) * self._last
        result = rows.reshape(len(rows), -1, points).swapaxes(0, 1) @ scaled
        result = self._leading @ result.reshape(count, self._leading.shape[1], -1)
        result = result.reshape(count, leading, len(rows), -1).swapaxes(1, 2)
        result = np.multiply(result, scales.reshape(count, 1, leading, -1), order="C")
        return np.asarray(result.reshape(count, len(rows), -1))

    def coefficients(self, values: Real) -> Real:
        """Return those of the field that has these values on the grid, and zero in the margins."""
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
