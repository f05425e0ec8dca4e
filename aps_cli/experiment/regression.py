"""Compares curves with stored ones, as tightly as rounding on another machine allows."""

from collections.abc import Iterator

import numpy as np

from aps_cli.experiment.results import Curve
from aps_cli.experiment.sweep import qualified

# Haugazeau's method amplifies rounding, so only its early iterations can be held tightly.
EARLY_ITERATIONS = 20
EARLY_TOLERANCE = 1e-6
LATE_TOLERANCE = 0.03


def deviations(run: list[Curve], reference: list[Curve]) -> Iterator[str]:
    """Yield one sentence for each method whose mean NMSE differs from the reference."""
    found = {(curve.method, curve.coordinates): curve.mean for curve in run}
    for wanted in reference:
        name = qualified(wanted.method, wanted.coordinates)
        mean = found.pop((wanted.method, wanted.coordinates), None)
        if mean is None:
            yield f"{name}: missing from the run"
        elif len(mean) != len(wanted.mean):
            yield f"{name}: {len(mean)} iterations, but the reference has {len(wanted.mean)}"
        elif not (np.isnan(mean).all() and np.isnan(wanted.mean).all()):  # as for covariances
            is_tight = wanted.is_level | (np.arange(len(mean)) < EARLY_ITERATIONS)
            allowed = np.where(is_tight, EARLY_TOLERANCE, LATE_TOLERANCE)
            relative = np.abs(mean - wanted.mean) / np.maximum(np.abs(wanted.mean), 1e-200)
            worst = int(np.argmax(np.nan_to_num(relative / allowed, nan=np.inf)))
            if not relative[worst] <= allowed[worst]:
                yield (
                    f"{name}, iteration {worst + 1}: {mean[worst]:.8g} against "
                    f"{wanted.mean[worst]:.8g}, a relative deviation of {relative[worst]:.2g} "
                    f"(allowed: {allowed[worst]:g})"
                )
    for method, coordinates in found:
        yield f"{qualified(method, coordinates)}: missing from the reference"
