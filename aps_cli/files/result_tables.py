"""The CSV files of a run. Swept keys follow the fixed columns."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from aps_cli.errors import InputError
from aps_cli.experiment.results import Curve, Results
from aps_cli.experiment.scenario import Scenario
from aps_cli.experiment.study import Coordinates, qualified
from aps_cli.files.access import reading
from aps_cli.files.csv_text import csv_text, number, read_records
from aps_cli.model.types import Real

_SPREAD = ("ci_low", "ci_high", "median")
_CURVES = ("method", "iteration", "mse", *_SPREAD)
_TRIALS = ("method", "trial", "nmse", "residual")
_CONVERSION = "conversion_error"


def result_tables(results: Results, swept: Sequence[str]) -> dict[str, bytes]:
    def table(header: Sequence[str], rows: Iterable[tuple[Sequence[object], Coordinates]]) -> bytes:
        cells = ([*row, *(value for _, value in coordinates)] for row, coordinates in rows)
        return csv_text([*header, *swept], cells).encode()

    def finals(name: str, curves: list[Curve]) -> bytes:
        rows = (((curve.method, *curve.final), curve.coordinates) for curve in curves)
        return table(("method", name, *_SPREAD), rows)

    trial_columns = (*_TRIALS, _CONVERSION) if results.conversions else _TRIALS
    tables = {
        "mse.csv": table(
            _CURVES,
            (
                ((c.method, iteration, *values), c.coordinates)
                for c in results.curves
                for iteration, values in enumerate(
                    zip(c.mean, c.ci_low, c.ci_high, c.median, strict=True), start=1
                )
            ),
        ),
        "trials.csv": table(
            trial_columns,
            (
                ((s.method, trial, *values)[: len(trial_columns)], s.coordinates)
                for s in results.scores
                for trial, values in enumerate(
                    zip(s.nmse, s.residual, s.conversion_error, strict=True)
                )
            ),
        ),
    }
    if swept:
        tables["summary.csv"] = finals("mse", results.curves)
    if results.conversions:
        tables["conversion.csv"] = finals(_CONVERSION, results.conversions)
    return tables


def read_curves(folder: Path) -> list[Curve]:
    series = _read_series(folder / "mse.csv", _CURVES, first=1)
    return [Curve(*where, *values.T) for where, values in series.items()]


def read_final_errors(folder: Path) -> dict[tuple[Coordinates, str], Real]:
    """Each trial's NMSE, by point and method."""
    series = _read_series(folder / "trials.csv", _TRIALS, first=0)
    return {where: values[:, 0] for where, values in series.items()}


def _is_scenario_key(column: str) -> bool:
    return column.partition(".")[0] in Scenario.model_fields


def _read_series(
    path: Path, columns: Sequence[str], first: int
) -> dict[tuple[Coordinates, str], Real]:
    """The columns after the method and its counter, in the counter's order."""
    rows = defaultdict(list)
    with reading(path):
        for record in read_records(path, columns):
            swept = tuple(item for item in record.items() if _is_scenario_key(item[0]))
            rows[swept, record["method"]].append([number(record, name) for name in columns[1:]])
        series = {where: np.array(sorted(values)) for where, values in rows.items()}
        for (coordinates, method), values in series.items():
            if not np.array_equal(values[:, 0], first + np.arange(len(values))):
                raise InputError(
                    f"{qualified(method, coordinates)} has a missing or repeated {columns[1]}. "
                    "Run the scenario again."
                )
    return {where: values[:, 1:] for where, values in series.items()}
