"""Errors of an array that the methods are not told. They are drawn for each trial, or once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from aps_cli.model.array import AntennaArray
from aps_cli.model.calibration import receiver_gains
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Spectrum
from aps_cli.settings import Azimuth, Settings, Whole
from aps_cli.types import Complex, Real


@dataclass(frozen=True, eq=False)
class FaultyArray:
    """One draw of the errors."""

    moves: Real  # (N, 3), in uplink wavelengths
    mixing: Complex  # (N, N): the coupling, and then the receivers' gains

    def _moved(self, operator: Operator) -> AntennaArray:
        positions = operator.array.positions + operator.frequency_ratio * self.moves
        return replace(operator.array, positions=positions)

    def covariance(self, operator: Operator, spectrum: Spectrum) -> Complex:
        """Return what this array measures in place of the perfect one, without noise."""
        if self.moves.any():
            operator = Operator(self._moved(operator), operator.grid)
        return self.mixing @ operator.covariance(spectrum) @ self.mixing.conj().T

    def gains_from_source(
        self, operator: Operator, azimuth_deg: float, record: Callable[[Complex], Complex]
    ) -> Complex:
        """Calibrate with one source. `record` adds the noise to a covariance, and samples it."""
        direction = np.array([azimuth_deg])
        actual = self.mixing @ self._moved(operator).responses(direction)[0]
        sample = record(np.outer(actual, actual.conj()))
        return receiver_gains(sample, operator.array.responses(direction)[0])[0]


class ArrayErrors(Settings):
    """Standard deviations, but for `coupling`: its size between the nearest neighbours."""

    gain_db: Annotated[float, Field(ge=0, le=30)] = 0.0
    phase_deg: Annotated[float, Field(ge=0, le=1e4)] = 0.0
    position: Annotated[float, Field(ge=0, le=10)] = 0.0  # wavelengths, along each axis
    coupling: Annotated[float, Field(ge=0, le=1)] = 0.0
    fixed: bool = False  # whether all trials have the same array
    in_truth: bool = False  # whether the true covariances of the scores have the errors too
    calibration: Literal["none", "source", "users"] | None = None  # `source` if it has an azimuth
    calibrate_deg: Azimuth | None = None
    calibrate_users: Annotated[Whole, Field(ge=2, le=10_000)] = 40

    @property
    def source_deg(self) -> float | None:
        """The azimuth of the calibrating source, if there is one."""
        if self.calibration == "source":
            return self.calibrate_deg or 0.0
        return self.calibrate_deg if self.calibration is None else None

    def draw(self, array: AntennaArray, generator: np.random.Generator) -> FaultyArray:
        gains, phases, *moves = generator.standard_normal((5, array.antennas))
        receivers = 10 ** (self.gain_db * gains / 20) * np.exp(
            1j * np.radians(self.phase_deg * phases)
        )
        mixing = receivers[:, None] * self._coupling(array, generator)
        return FaultyArray(self.position * np.transpose(moves), mixing)

    def _coupling(self, array: AntennaArray, generator: np.random.Generator) -> Complex:
        """Draw a symmetric coupling matrix of random phases, which falls with the distance."""
        count = array.antennas
        places = np.arange(count)[:, None] if array.manifold else array.positions
        distances = np.linalg.norm(places[:, None] - places, axis=2)
        nearest = distances[distances > 0].min(initial=np.inf)
        turns = np.exp(2j * np.pi * generator.uniform(size=(count, count)))
        leaks = np.triu(self.coupling * turns / np.maximum(distances / nearest, 1), 1)
        coupling: Complex = np.eye(count) + leaks + leaks.T
        return coupling
