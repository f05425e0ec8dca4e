"""Each method against a baseline, on paired trials."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aps_cli.errors import InputError, suggest
from aps_cli.experiment.statistics import Comparison, compare
from aps_cli.experiment.sweep import qualified
from aps_cli.experiment.tables import Tables


@dataclass(frozen=True)
class Row:
    method: str
    mean: float
    comparison: Comparison
    swept: dict[str, str]


@dataclass(frozen=True)
class Ranking:
    baseline: str
    score: str
    rows: list[Row]

    def records(self) -> list[dict[str, object]]:
        return [
            {"method": row.method, self.score: row.mean} | vars(row.comparison) | dict(row.swept)
            for row in self.rows
        ]


def rank(tables: Tables, baseline: str | None, warn: Callable[[str], None]) -> Ranking:
    """The baseline is the first method, unless it is named."""
    errors = tables.final_errors()
    labels = list(dict.fromkeys(label for _, label in errors))
    baseline = baseline or labels[0]
    if baseline not in labels:
        raise InputError(f"The run has no method '{baseline}'. {suggest(baseline, labels)}")
    rows = []
    for (where, label), own in errors.items():
        base = errors.get((where, baseline))
        if base is None or len(base) != len(own) or not np.isfinite(base).all():
            raise InputError(
                f"{qualified(baseline, where)} lacks some trials. Choose another --baseline."
            )
        if np.isfinite(own).all():
            rows.append(Row(label, float(own.mean()), compare(own, base), dict(where)))
        else:
            warn(f"{qualified(label, where)} has failed trials, and is left out.")
    return Ranking(baseline, "nmse", rows)
