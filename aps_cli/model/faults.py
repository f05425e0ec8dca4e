"""Errors of an array that the methods are not told. Each trial draws its own."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from aps_cli.model.array import AntennaArray
from aps_cli.model.calibration import calibrated, receiver_gains
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Spectrum
from aps_cli.settings import Azimuth, Settings
from aps_cli.types import Complex


class ArrayErrors(Settings):
    """Standard deviations, but for `coupling`: its size between the nearest neighbours."""

    gain_db: Annotated[float, Field(ge=0, le=30)] = 0.0
    phase_deg: Annotated[float, Field(ge=0, le=1e4)] = 0.0
    position: Annotated[float, Field(ge=0, le=10)] = 0.0  # wavelengths, along each axis
    coupling: Annotated[float, Field(ge=0, le=1)] = 0.0
    calibrate_deg: Azimuth | None = None  # a source here is recorded first, to undo the gains

    def measure(
        self,
        operator: Operator,
        spectrum: Spectrum,
        record: Callable[[Complex], Complex],
        generator: np.random.Generator,
    ) -> Complex:
        """`record` adds the noise to a covariance, and samples it."""
        array, count = operator.array, operator.array.antennas
        gains, phases, *moves = generator.standard_normal((5, count))
        moved = replace(array, positions=array.positions + self.position * np.transpose(moves))
        receivers = 10 ** (self.gain_db * gains / 20) * np.exp(
            1j * np.radians(self.phase_deg * phases)
        )
        mixing = receivers[:, None] * self._coupling(array, generator)
        actual = Operator(moved, operator.grid) if self.position else operator
        sample = record(mixing @ actual.covariance(spectrum) @ mixing.conj().T)
        if self.calibrate_deg is None:
            return sample
        ideal, real = (each.responses(np.array([self.calibrate_deg]))[0] for each in (array, moved))
        found, _ = receiver_gains(record(np.outer(mixing @ real, (mixing @ real).conj())), ideal)
        return calibrated(sample, found)

    def _coupling(self, array: AntennaArray, generator: np.random.Generator) -> Complex:
        """Symmetric, of random phases, and falling with the distance."""
        count = array.antennas
        places = np.arange(count)[:, None] if array.manifold else array.positions
        distances = np.linalg.norm(places[:, None] - places, axis=2)
        nearest = distances[distances > 0].min(initial=np.inf)
        turns = np.exp(2j * np.pi * generator.uniform(size=(count, count)))
        leaks = np.triu(self.coupling * turns / np.maximum(distances / nearest, 1), 1)
        coupling: Complex = np.eye(count) + leaks + leaks.T
        return coupling
