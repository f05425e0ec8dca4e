"""Which curves of a run go into which panel of a figure."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from aps_cli.errors import InputError, suggest
from aps_cli.experiment.results import Curve
from aps_cli.experiment.scores.table import in_reading_order
from aps_cli.experiment.sweep import Coordinates, as_text
from aps_cli.options import PlotSettings


@dataclass(frozen=True)
class Panel:
    score: str
    along: Literal["iterations", "sweep", "methods"]  # what its horizontal axis holds
    coordinates: Coordinates  # that all its curves share
    curves: list[Curve]


def chosen_panels(by_score: dict[str, list[Curve]], settings: PlotSettings) -> list[Panel]:
    """Return a panel for each score, and for each value of the swept keys that are on no axis."""
    labels = dict.fromkeys(curve.method for curves in by_score.values() for curve in curves)
    for label in (*(settings.methods or ()), *(settings.labels or ())):
        _check("method", label, labels)
    panels = []
    for score in _chosen_scores(by_score, settings):
        curves = _chosen_curves(by_score[score], settings)
        is_swept = any(curve.coordinates for curve in curves)
        along: Literal["iterations", "sweep", "methods"] = "sweep" if is_swept else "methods"
        if (settings.table == "mse" or not is_swept) and not all(each.is_level for each in curves):
            along = "iterations"
        groups = defaultdict(list)
        for curve in curves:
            groups[curve.coordinates[1:] if along == "sweep" else curve.coordinates].append(curve)
        panels += [Panel(score, along, *group) for group in groups.items()]
    if not panels:
        raise InputError("None of these methods has this score. Choose other methods.")
    return panels


def _chosen_scores(by_score: dict[str, list[Curve]], settings: PlotSettings) -> list[str]:
    if settings.score:
        _check("score", settings.score, by_score)
        return [settings.score]
    own = in_reading_order(by_score)[:-1]
    if settings.table == "scores" and not own:
        raise InputError("This run has no scores besides the NMSE. Choose another table.")
    if settings.table in ("mse", "summary") or not own:
        _check("score", "nmse", by_score)
        return ["nmse"]
    return own


def _chosen_curves(curves: list[Curve], settings: PlotSettings) -> list[Curve]:
    for key, value in (settings.at or {}).items():
        _check("swept key", key, dict(curves[0].coordinates))
        values = dict.fromkeys(dict(curve.coordinates)[key] for curve in curves)
        _check(f"value of {key}", as_text(value), values)
        curves = [
            replace(curve, coordinates=tuple(each for each in curve.coordinates if each[0] != key))
            for curve in curves
            if (key, as_text(value)) in curve.coordinates
        ]
    if settings.methods:
        methods = dict.fromkeys(settings.methods)
        return [curve for method in methods for curve in curves if curve.method == method]
    return curves


def _check(kind: str, name: str, known: Iterable[str]) -> None:
    if name not in (known := list(known)):
        hint = suggest(name, known) if known else "Leave it out."
        raise InputError(f"This run has no {kind} '{name}'. {hint}")
