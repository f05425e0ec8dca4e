"""A prior from a user's spectra or past covariances."""

import numpy as np

from aps_cli.errors import InputError, about
from aps_cli.estimation.method import choose_method
from aps_cli.estimation.pipeline import estimate_values
from aps_cli.estimation.recognise import holds_covariances
from aps_cli.estimation.report import Report
from aps_cli.estimation.source import Source
from aps_cli.inputs.datasets import gridded_spectra
from aps_cli.model.grid import Axis, Grid
from aps_cli.model.prior import Prior, as_dataset
from aps_cli.options import Data, Options
from aps_cli.types import AnyArray


def learn(data: Data, options: Options, report: Report) -> Prior:
    """Spectra are taken as they are; covariances are estimated first."""
    method, source = choose_method(options, report), Source.open(data)
    with about(source.path):
        prior = gridded_spectra(source.contents) if options.key is None else None
    if prior is None:
        values = source.values(options.key)
        report.notes.extend(source.contents.notes)
        if holds_covariances(values):
            found = estimate_values(values, source.path, method, options, report)
            spectra = np.array([user.power for user in found.users if user.peaks])
            prior = Prior(found.setup.operator.grid, spectra)
    with about(source.path):
        if prior is None:
            grid = _grid_of_spectra(values, options)
            prior = Prior(grid, as_dataset(values, grid))
            report.notes.append(f"Read spectra on {grid} (assumed; see --sector and --points).")
        if len(prior.spectra) < 2:
            raise InputError("A prior needs at least two spectra with power. Give more data.")
        return Prior(prior.grid, as_dataset(prior.spectra, prior.grid))


def _grid_of_spectra(values: AnyArray, options: Options) -> Grid:
    if values.imag.any() or values.ndim not in (2, 3) or min(values.shape[1:]) < 2:
        raise InputError(
            f"It is neither real spectra (one in each row) nor a stack of covariances "
            f"(users × N × N): it is {values.dtype} of shape {values.shape}."
        )
    shape = (options.points or values.shape[1:])[: values.ndim - 1]
    sectors = [options.sector or (-90.0, 90.0), options.elevation or (-90.0, 90.0)]
    if any(low >= high for low, high in sectors):
        raise InputError("A sector needs its low angle below its high angle.")
    return Grid(tuple(Axis(low, high, n) for (low, high), n in zip(sectors, shape, strict=False)))
