"""What a user should know about an estimate: how well it fits, and what it cannot tell apart."""

import math
from collections.abc import Callable

import numpy as np

from aps_cli.estimation.peaks import Peak, aliases
from aps_cli.model.grid import Grid, unit_vectors
from aps_cli.model.measurement import Measurements
from aps_cli.model.operator import Operator
from aps_cli.types import Real

_POOR_FIT = 0.25


def check_fit(
    operator: Operator, measurement: Measurements, spectrum: Real, warn: Callable[[str], None]
) -> float:
    """The relative Frobenius misfit between the antennas. The diagonal holds the noise."""
    covariance = measurement.covariance[0]
    between = ~np.eye(len(covariance), dtype=bool)
    size = max(float(np.linalg.norm(covariance[between])), 1e-12)
    misfit, unstructured = (
        float(np.linalg.norm((covariance - model[0])[between])) / size
        for model in (operator.covariance(spectrum[None]), operator.expand(measurement.r))
    )
    sampling = np.trace(covariance).real / math.sqrt(measurement.snapshots) / size
    explained = max(_POOR_FIT, 1.5 * sampling)
    few = "" if sampling else " Few snapshots do this too: give --snapshots if you know them."
    if unstructured > explained:
        warn(
            "The array model cannot fit these data: entries that it needs to be equal (Toeplitz, "
            "for a line) are far apart. The array may be uncalibrated, the sources coherent, or "
            f"the geometry or element order wrong. Do not trust the spectrum.{few}"
        )
    elif misfit > explained:
        warn(
            "The spectrum fits the data poorly. Check the geometry, the calibration and "
            f"--sector; a beamformer or a strong prior also does this.{few}"
        )
    return misfit


def check_spacing(spacing: float, grid: Grid, warn: Callable[[str], None]) -> None:
    """For a line or a panel."""
    extent = np.ptp(unit_vectors(grid.angles_deg)[:, 1:], axis=0).max()
    if spacing > 0.5 and extent * spacing > 1 + 1e-9:
        limit = math.floor(math.degrees(math.asin(0.5 / spacing)) * 10) / 10
        warn(
            f"At a spacing of {spacing:g} wavelengths, above half a wavelength, angles beyond "
            f"±{limit:g}° are ambiguous: they look like angles within. Say where the sources can "
            f"be, as in --sector -{limit:g} {limit:g}."
        )


def check_peaks(operator: Operator, peaks: list[Peak], warn: Callable[[str], None]) -> None:
    pairs = [
        f"{peak} from {' or '.join(map(str, others[:4]))}"
        for peak in peaks[:3]
        if (others := aliases(peak, operator.array, operator.grid, operator.steering))
    ]
    if pairs:
        warn(f"Ambiguous angles: the array cannot tell {'; '.join(pairs)}. Narrow --sector.")
