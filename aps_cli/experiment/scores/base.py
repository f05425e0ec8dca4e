"""What a score is, and what it is given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from aps_cli.model.components import clusters_of
from aps_cli.model.grid import turn
from aps_cli.model.measurement import Measurements
from aps_cli.model.operator import Operator
from aps_cli.model.simulator import Simulator
from aps_cli.model.spectrum import Spectrum
from aps_cli.solvers.base import Answer
from aps_cli.solvers.conversion import Uplink, converted
from aps_cli.types import Complex, Real

REUSE_LABEL = "uplink reused"
BOUND_LABEL = "Cramér-Rao bound"


@dataclass(frozen=True)
class Trial:
    simulator: Simulator
    downlink: Operator | None
    number: int
    truth: Spectrum
    measurement: Measurements
    answer: Answer | None = None  # without one, the measurement itself is the estimate

    @cached_property
    def covariances(self) -> tuple[Complex, Complex]:
        """The true one, of unit power per antenna, and its estimate; the downlink's, if any."""
        uplink = self.simulator.operator
        target = self.downlink or uplink
        given = self.answer.covariance if self.answer else None
        if given is not None:
            found = given
        elif self.answer:
            found = target.covariance(self.answer.spectrum)
        else:
            found = uplink.expand(self.measurement.r)[0]
        if self.simulator.errors and self.simulator.errors.in_truth:
            faulty = self.simulator.faulty_trial(self.number, self.truth)
            true = faulty.array.covariance(target, self.truth)
            found = self._with_errors(target) if given is None else given
            if faulty.gains is not None:
                found = found * np.outer(faulty.gains, faulty.gains.conj())
        else:
            true = target.covariance(self.truth)
        power = true.trace().real / len(true)
        return true / power, found / power

    def _with_errors(self, target: Operator) -> Complex:
        """Return the estimate with the errors that the method has found, as `aps convert` does."""
        sample, answer = self.measurement.covariance[0], self.answer
        noise: Real = np.full(len(sample), self.measurement.noise_variance[0])
        if answer is None:
            return np.asarray(sample - np.diag(noise))
        if answer.noise_variances is not None:
            noise = answer.noise_variances
        alive, snapshots = (
            np.ones(len(sample), dtype=bool),
            self.simulator.measurement.snapshot_count,
        )
        measured = Uplink(alive, sample, noise, snapshots)
        return converted(
            self.simulator.operator, target, answer.spectrum, measured, answer.array_errors
        )

    @cached_property
    def wave_angles_deg(self) -> Real:
        operator = self.simulator.operator
        return operator.array.apparent(self.truth.rays.angles_deg, operator.grid)

    @cached_property
    def misses_deg(self) -> Real:
        """The distance from each true plane wave to the nearest component of the estimate.

        Only the strongest components count, and only as many as the truth has.
        """
        grid, waves = self.simulator.operator.grid, self.wave_angles_deg
        components = sorted(
            self.answer.components(grid) if self.answer else [],
            key=lambda component: -component.power,
        )
        peaks = [
            component.peak_deg
            for component in components[: len(waves) + len(clusters_of(self.truth.diffuse, grid))]
        ]
        if not peaks:
            return np.full(len(waves), grid.axes[0].span_deg / 2)
        misses: Real = np.linalg.norm(turn(waves[:, None] - np.array(peaks)), axis=2).min(axis=1)
        return misses


@dataclass(frozen=True)
class Score:
    title: str
    of: Callable[[Trial], float]
    # An error is averaged, an RMS error is averaged in the square, and a share is better if high.
    kind: Literal["error", "rms", "share"] = "error"
    bound: tuple[str, Callable[[Trial], float]] | None = None  # a label, and what no method beats
    needs_plane_waves: bool = False
    # In decibels it is this many times its common logarithm: 20 for a norm, and 10 for its square.
    decibel_factor: int | None = None
