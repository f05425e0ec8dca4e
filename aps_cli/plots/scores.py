"""The scores that a scenario chose: a panel for each, by method or along the swept key."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aps_cli.experiment.results import Curve
from aps_cli.experiment.scores.table import SCORES
from aps_cli.experiment.sweep import Coordinates
from aps_cli.plots.curves import draw_swept, scale_errors
from aps_cli.plots.style import MOST_PANELS, add_legend, literal, looks, panels


def by_score(scores: dict[str, list[Curve]], title: str) -> Figure:
    groups: dict[tuple[Coordinates, str], list[Curve]] = defaultdict(list)
    for name, curves in scores.items():
        for curve in curves:
            groups[curve.coordinates[1:], name].append(curve)
    styles = looks(curve.method for curves in scores.values() for curve in curves)
    if len(groups) > MOST_PANELS:
        title = f"{title} (the first {MOST_PANELS} of {len(groups)} panels)"
    figure, all_axes = panels(min(len(groups), MOST_PANELS), title, shared=False)
    figure.set_figheight(figure.get_figheight() + 0.6)  # for the slanted labels
    for axes, ((coordinates, name), group) in zip(all_axes, groups.items(), strict=False):
        score, means = SCORES.get(name), np.concatenate([curve.mean for curve in group])
        axes.set_title("\n".join(literal(f"{key} = {value}", 38) for key, value in coordinates))
        axes.set_ylabel(literal(score.title if score else name))
        if score and score.kind == "share":
            axes.set_ylim(-0.03, 1.03)
        elif means.min() > 0:
            scale_errors(axes, means)
        if group[0].coordinates:
            draw_swept(figure, axes, group, styles)
        else:
            _draw_side_by_side(axes, group, styles)
    add_legend(figure, styles)
    return figure


def _draw_side_by_side(axes: Axes, group: list[Curve], styles: dict[str, dict[str, Any]]) -> None:
    for place, curve in enumerate(group):
        mean, low, high, _ = curve.final
        axes.vlines(place, low, high, color=styles[curve.method]["color"], linewidth=1.2)
        axes.plot(place, mean, markersize=6, **styles[curve.method])
    labels = [literal(curve.method, 18) for curve in group]
    axes.set_xticks(range(len(group)), labels, rotation=40, ha="right", rotation_mode="anchor")
    axes.set_xlim(-0.6, len(group) - 0.4)
