"""Cosine waves on the grid, in which a stationary random field has independent coefficients."""

import math

import numpy as np

from aps_cli.model.grid import Grid
from aps_cli.types import Real

_WAVES_PER_BEAM = 3.5  # the array itself sees two
_WIDEST_BEAM_DEG = 10  # a tiny array is no reason to expect wider paths
_MARGIN = 0.1  # of the span, on each side, so that the field is not mirrored at the edges


class CosineBasis:
    def __init__(self, grid: Grid, resolution_deg: tuple[float, float]) -> None:
        self._waves: list[Real] = []
        frequencies = []
        self.span_beams = 0.0
        for axis, beam in zip(grid.axes, resolution_deg, strict=False):
            span = (axis.high_deg - axis.low_deg) / min(beam, _WIDEST_BEAM_DEG)
            period = span * (1 + 2 * _MARGIN)
            count = min(max(_WAVES_PER_BEAM * period, 16), axis.points * (1 + 2 * _MARGIN))
            frequency = np.pi * np.arange(math.ceil(count)) / period
            beams = np.linspace(0, span, axis.points) + _MARGIN * span
            waves = math.sqrt(2) * np.cos(np.outer(beams, frequency))
            waves[:, 0] = 1
            self._waves.append(waves)
            frequencies.append(frequency)
            self.span_beams = max(self.span_beams, span)
        mesh = np.meshgrid(*frequencies, indexing="ij")
        self._squared_frequency = np.sum(np.square(mesh), axis=0).ravel()

    @property
    def size(self) -> int:
        return len(self._squared_frequency)

    def matern(self, smoothness: float, length_beams: float) -> Real:
        """Standard deviations of the coefficients of a Matérn field of unit variance."""
        exponent = smoothness + len(self._waves) / 2
        power = (1 + self._squared_frequency * length_beams**2 / (2 * smoothness)) ** -exponent
        deviations: Real = np.sqrt(power / power.sum())
        return deviations

    def field(self, coefficients: Real) -> Real:
        """(…, size) coefficients to (…, D) values."""
        return _transform(coefficients, [waves.T for waves in self._waves])

    def adjoint(self, values: Real) -> Real:
        return _transform(values, self._waves)

    def coefficients(self, values: Real) -> Real:
        """Of the field that has these values on the grid and vanishes in the margins."""
        return self.adjoint(values) / (values.size * math.pow(1 + 2 * _MARGIN, len(self._waves)))


def _transform(rows: Real, matrices: list[Real]) -> Real:
    """Apply one matrix along each axis of the flattened last dimension."""
    result = rows.reshape(-1, len(matrices[-1])) @ matrices[-1]
    if len(matrices) == 2:
        result = matrices[0].T @ result.reshape(-1, len(matrices[0]), result.shape[1])
    return result.reshape(*rows.shape[:-1], -1)
