"""The estimates of users whose band is wide for the array.

`auto` fits one set of rays to all sub-bands. Any other method solves each sub-band alone, and its
spectra are averaged. The peaks of that average are its paths, if the data support them.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from aps_cli.errors import InputError
from aps_cli.estimation.array_error import ArrayError
from aps_cli.estimation.arrival import Arrival
from aps_cli.estimation.check import POOR_FIT_OF_CLUSTERS, SAMPLING_MARGIN
from aps_cli.estimation.describe import UserEstimate
from aps_cli.estimation.paths import path_of
from aps_cli.estimation.repair import repair
from aps_cli.estimation.solve import UserSolver
from aps_cli.likelihood.error_bars import Errors
from aps_cli.model.calibration import calibrated
from aps_cli.model.components import Component, clusters_of
from aps_cli.model.grid import turn
from aps_cli.model.misfit import norm_between_antennas
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays, Spectrum
from aps_cli.model.sub_bands import SubBands
from aps_cli.recordings.samples import Sample
from aps_cli.solvers.auto.constants import MOST_WIDEBAND_RAYS
from aps_cli.solvers.auto.solver import Auto
from aps_cli.solvers.auto.wideband import WidebandRays, WidebandSearch
from aps_cli.types import Complex, Mask

_EMPTY = 1e-12  # A sub-band with a smaller share of the strongest one's power holds only rounding.


@dataclass
class WidebandSolver:
    narrow: UserSolver  # at the centre of the band

    def set_up(self, samples: Sequence[Sample | InputError]) -> None:
        """Do nothing, because each sub-band has an array of its own and blocks share no work."""

    def __call__(self, samples: Sequence[Sample | InputError]) -> list[UserEstimate]:
        averages: dict[int, Spectrum | UserEstimate] = {}
        if not isinstance(self.narrow.method.solver, Auto):
            averages = self._averages(samples)
        results = []
        for row, sample in enumerate(samples):
            try:
                if isinstance(sample, InputError):
                    raise sample
                average = averages.get(row)
                results.append(
                    average
                    if isinstance(average, UserEstimate)
                    else self._estimate(sample, average)
                )
            except InputError as error:
                results.append(self.narrow.failed(error))
        return results

    def _averages(
        self, samples: Sequence[Sample | InputError]
    ) -> dict[int, Spectrum | UserEstimate]:
        """Return each user's mean spectrum, or the estimate of a sub-band that has failed."""
        by_band: dict[float, list[tuple[int, float, Sample]]] = defaultdict(list)
        for row, sample in enumerate(samples):
            if isinstance(sample, Sample) and (bands := sample.sub_bands):
                for middle, share, *own in zip(
                    bands.middles, bands.shares, bands.covariances, bands.snapshots, strict=True
                ):
                    by_band[middle].append((row, share, Sample(*own)))
        operator, failures = self.narrow.operator, {}
        densities = np.zeros((len(samples), operator.grid.size))
        for middle, users in by_band.items():
            solver = self.narrow.on(Operator(operator.array.scaled(middle), operator.grid))
            estimates = solver([sample for _, _, sample in users])
            for (row, share, _), estimate in zip(users, estimates, strict=True):
                if estimate.failure:
                    failures[row] = estimate
                densities[row] += share * estimate.received.density
        return {
            row: failures.get(row) or Spectrum.smooth(each) for row, each in enumerate(densities)
        }

    def _estimate(self, sample: Sample, average: Spectrum | None) -> UserEstimate:
        solver, preparation = self.narrow.method.solver, self.narrow.preparation
        grid, warnings = self.narrow.operator.grid, list(sample.warnings)
        assert sample.sub_bands
        bands = sample.sub_bands
        shared = self.narrow.receivers.gains if self.narrow.receivers else None
        for gains in (preparation.gains, shared):
            if gains is not None:
                bands = replace(bands, covariances=calibrated(bands.covariances, gains))
        # The pooled covariance shows dead antennas. Its other warnings are for a narrow band.
        said: list[str] = []
        pooled = repair(bands.pooled, sample.snapshots, None, said.append)
        if pooled is None:
            return UserEstimate.flat(
                grid, 0, 0, ["The recording is all zeros, and so is its spectrum."]
            )
        warnings += [text for text in said if text.startswith(("Dead", "The data are purely real"))]
        operator = Operator(self.narrow.operator.array.subset(pooled.alive), grid)
        bands = _with_power(bands.subset(pooled.alive))

        sources, candidates = getattr(solver, "sources", None), None
        if average is not None:
            peaks = sorted(clusters_of(average.density, grid), key=lambda cluster: -cluster.power)
            candidates = np.reshape(
                [cluster.peak_deg for cluster in peaks[:MOST_WIDEBAND_RAYS]], (-1, len(grid.axes))
            )
        count = sources if isinstance(sources, int) else None
        search = WidebandSearch(operator, bands, preparation.noise_variance)
        found = search.run(count, solver.takes_receivers(), candidates)
        received = average or operator.spectrum(np.zeros(grid.size), found.rays)

        misfit, by_sampling = _misfit(bands, found)
        if misfit > max(POOR_FIT_OF_CLUSTERS, by_sampling):
            warnings.append(
                "Plane waves fit the sub-bands poorly. Check the geometry, --frequencies or "
                "--sample-rate, and --speed. Strong echoes also do this."
            )
        estimate = _described(operator, received, found, is_at_peaks=average is not None)
        estimate = replace(
            estimate, snapshots=sample.snapshots, misfit=misfit, warnings=tuple(warnings)
        )
        if not self.narrow.converter:
            return estimate
        return replace(estimate, downlink=self._downlink(received, found, pooled.alive))

    def _downlink(self, received: Spectrum, found: WidebandRays, alive: Mask) -> Complex:
        """Return the covariance at the one downlink frequency, with the gains that were found."""
        assert self.narrow.converter
        downlink, gains = self.narrow.converter.downlink, self.narrow.converter.transmitters
        if gains is None:
            gains = np.ones(len(alive), dtype=complex)
            if self.narrow.receivers:
                gains *= self.narrow.receivers.gains
            if found.gains is not None:
                gains[alive] *= found.gains
        return downlink.covariance(received) * np.outer(gains, gains.conj())


def _with_power(bands: SubBands) -> SubBands:
    powers = np.einsum("bnn->b", bands.covariances).real
    kept = powers > _EMPTY * powers.max()
    return SubBands(**{name: values[kept] for name, values in vars(bands).items()})


def _misfit(bands: SubBands, found: WidebandRays) -> tuple[float, float]:
    """Return the relative misfit between antennas, and the most that sampling would give."""
    left, whole = (
        np.linalg.norm(bands.shares * [norm_between_antennas(each) for each in matrices])
        for matrices in (bands.covariances - found.signals, bands.covariances)
    )
    traces = np.einsum("bnn->b", bands.covariances).real
    by_sampling = SAMPLING_MARGIN * np.linalg.norm(bands.shares * traces / np.sqrt(bands.snapshots))
    return float(left / (whole or 1)), float(by_sampling / (whole or 1))


def _described(
    operator: Operator, received: Spectrum, found: WidebandRays, is_at_peaks: bool
) -> UserEstimate:
    """Describe a wide band's paths. With `is_at_peaks`, each stays at its peak of the spectrum.

    Its standard error then grows by the distance to that peak.
    """
    rays, grid = found.rays, operator.grid
    angles = found.starts_deg if is_at_peaks else rays.angles_deg
    components = [
        Component(Rays(angles[q : q + 1], rays.power[q : q + 1]), angles[q])
        for q in range(len(rays))
    ]
    arrival = Arrival(operator, components)
    arriving, paths = arrival.spectrum(received), []
    for q, component in enumerate(components):
        error = np.hypot(found.angle_errors_deg[q], turn(angles[q] - rays.angles_deg[q]))
        arrived = Component(arrival.rays(component.parts), component.peak_deg)
        errors = Errors(found.power_errors[q], error, np.zeros_like(error))
        paths.append(
            path_of(
                operator,
                arrived,
                errors,
                arrived.power / component.power,
                grid.total(arriving.density),
            )
        )
    order = np.argsort([-path.power for path in paths]).astype(int)
    array_error = None
    if found.gains is not None:
        logs = np.log(found.gains)
        array_error = ArrayError.of_sizes("gains", np.array([logs.real.std(), logs.imag.std()]))
    return UserEstimate(
        received,
        arriving,
        [paths[q] for q in order],
        grid.named(angles[order]) if len(rays) else np.empty((0, len(grid.axes))),
        found.noise_variance,
        math.nan,
        math.nan,
        (),
        noise_error=found.noise_error,
        array_error=array_error,
    )
