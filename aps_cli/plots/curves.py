"""NMSE against the iteration, and against a swept key."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator
from matplotlib.transforms import offset_copy

from aps_cli.experiment.results import Curve
from aps_cli.experiment.sweep import Coordinates
from aps_cli.plots.style import (
    MOST_PANELS,
    add_legend,
    literal,
    looks,
    panels,
    without_markers,
)
from aps_cli.types import Real


def by_iteration(curves: list[Curve], title: str) -> Figure:
    styles = without_markers(looks(curve.method for curve in curves))
    figure, groups = _grouped_panels(curves, title, skip=0)
    for axes, group in groups:
        for curve in group:
            style = styles[curve.method]
            length = len(curve.mean)
            index = [0, -1] if curve.is_level else np.arange(length)
            steps = [1, max(length, 2)] if curve.is_level else np.arange(1, length + 1)
            band = curve.ci_low[index], curve.ci_high[index]
            axes.fill_between(steps, *band, color=style["color"], alpha=0.14, linewidth=0)
            axes.plot(steps, curve.mean[index], **style)
        axes.margins(x=0)
        axes.set_xscale("log")  # most happens in the first tens of iterations
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set_xlabel("Iteration")
    add_legend(figure, styles)
    return figure


def by_swept_key(curves: list[Curve], title: str) -> Figure:
    """The first key runs along the axis; each value of the others gets a panel."""
    styles = looks(curve.method for curve in curves)
    figure, groups = _grouped_panels(curves, title, skip=1)
    for axes, group in groups:
        draw_swept(figure, axes, group, styles)
    add_legend(figure, styles)
    return figure


def draw_swept(
    figure: Figure, axes: Axes, group: list[Curve], styles: dict[str, dict[str, Any]]
) -> None:
    values = list(dict.fromkeys(curve.coordinates[0][1] for curve in group))
    places, is_logarithmic = _places(values)
    for number, (method, style) in enumerate(styles.items()):
        rows = sorted((places[c.coordinates[0][1]], *c.final) for c in group if c.method == method)
        if rows:
            x, mean, low, high, _ = np.array(rows).T
            bars = axes.vlines(x, low, high, color=style["color"], linewidth=1)
            aside = 2 * number - len(styles) + 1  # points, so that no bar hides another
            bars.set_transform(offset_copy(axes.transData, figure, aside, units="points"))
            axes.plot(x, mean, markersize=4.5, **style)
    axes.set_xscale("log" if is_logarithmic else "linear")
    if len(values) <= 9:
        labels = [
            re.sub(r'[{}"]', "", value) or "none" if value[:1] == "{" else value for value in values
        ]
        slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        is_crowded = len(labels) * max(map(len, labels)) > 48
        axes.set_xticks(
            list(places.values()),
            [literal(each, 18) for each in labels],
            **slant if is_crowded else {},
        )
        axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel(literal(group[0].coordinates[0][0]))


def _places(values: list[str]) -> tuple[dict[str, float], bool]:
    """Where each value stands on the axis, and whether that is logarithmic."""
    try:
        numbers = {value: float(value) for value in values}
    except ValueError:
        return {value: float(place) for place, value in enumerate(values)}, False
    return numbers, 0 < 8 * min(numbers.values()) <= max(numbers.values())


def scale_errors(axes: Axes, means: Real) -> None:
    if not means.max() > 0:
        return
    axes.set_yscale("log")
    if 3 * means.min() < means.max() < 300 * means.min():
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())


def _grouped_panels(
    curves: list[Curve], title: str, skip: int
) -> tuple[Figure, list[tuple[Axes, list[Curve]]]]:
    groups: dict[Coordinates, list[Curve]] = defaultdict(list)
    for curve in curves:
        groups[curve.coordinates[skip:]].append(curve)
    if len(groups) > MOST_PANELS:
        title = f"{title} (the first {MOST_PANELS} of {len(groups)} points)"
    figure, all_axes = panels(min(len(groups), MOST_PANELS), title)
    for axes, coordinates in zip(all_axes, groups, strict=False):
        axes.set_title("\n".join(literal(f"{key} = {value}", 38) for key, value in coordinates))
        scale_errors(axes, np.concatenate([curve.mean for curve in curves]))
        axes.grid(which="minor", axis="y", color="0.96")
        if (spec := axes.get_subplotspec()) and spec.is_first_col():
            axes.set_ylabel("NMSE (mean, 95% interval)")
    return figure, list(zip(all_axes, groups.values(), strict=False))
