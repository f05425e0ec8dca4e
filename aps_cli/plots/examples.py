"""The true spectra of a run's first trials, beside the methods' estimates."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aps_cli.experiment.sweep import Coordinates
from aps_cli.model.grid import Grid
from aps_cli.model.lumps import hills
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays, Spectrum
from aps_cli.plots.names import point_names
from aps_cli.plots.spectra import WEAK_PEAK, decibels, draw_map, power_range
from aps_cli.plots.style import add_legend, literal, looks, panels, rendered, styled
from aps_cli.types import Real

_MOST_OVERLAID = 5  # methods. More get a panel each, and so do all if there are rays.
_TRUTH = "0.78"  # its shade of grey
_RANGE_DB = 40
_PER_DEGREE = np.pi / 180  # A density per degree compares with the power of a ray.


def example_picture(
    operator: Operator,
    truths: list[Spectrum],
    estimates: dict[str, list[Spectrum]],
    title: str,
    point: Coordinates,
) -> bytes:
    title = "; ".join(filter(None, [title, *point_names(point)]))
    firsts = {label: spectra[0] for label, spectra in estimates.items()}
    first_title = literal(f"{title} (trial 0)".strip())
    with styled(title, *estimates):
        if len(operator.grid.axes) == 2:
            figure = _maps(operator.grid, {"True spectrum": truths[0]} | firsts, first_title)
        elif len(truths[0].rays) or len(estimates) > _MOST_OVERLAID:
            figure, all_axes = panels(max(len(firsts), 1), first_title)
            shown = [{label: each} for label, each in firsts.items()] or [{}]
            for axes, own in zip(all_axes, shown, strict=True):
                _draw_trial(axes, operator, truths[0], own, list(estimates))
                axes.set_title(literal("".join(own), 35))
                if (place := axes.get_subplotspec()) and not place.is_first_col():
                    axes.set_ylabel("")
            add_legend(figure, [("True spectrum", {"color": _TRUTH, "linewidth": 7})])
        else:
            figure = _overlaid(operator, truths, estimates, literal(title))
        return rendered(figure, ".png")


def _overlaid(
    operator: Operator, truths: list[Spectrum], estimates: dict[str, list[Spectrum]], title: str
) -> Figure:
    figure, all_axes = panels(len(truths), title, shared=False)
    for trial, (axes, truth) in enumerate(zip(all_axes, truths, strict=True)):
        own = {label: spectra[trial] for label, spectra in estimates.items()}
        _draw_trial(axes, operator, truth, own, list(estimates))
        axes.set_title(f"Trial {trial}")
    entries = [
        (literal(label, 60), each | {"marker": ""}) for label, each in looks(estimates).items()
    ]
    add_legend(figure, [("True spectrum", {"color": _TRUTH, "linewidth": 7}), *entries])
    return figure


def _draw_trial(
    axes: Axes,
    operator: Operator,
    truth: Spectrum,
    estimates: dict[str, Spectrum],
    labels: list[str],
) -> None:
    """Draw diffuse power as a line, and each ray as a stem that reaches its power."""
    grid, styles = operator.grid, looks(labels)
    angles, diffuse = grid.axes[0].angles_deg, _PER_DEGREE * grid.total(truth.diffuse)
    peaks = [hill.parts.power.max() for hill in hills(truth.diffuse, grid)] or [1]
    is_in_decibels = len(truth.rays) > 0 or min(peaks) < WEAK_PEAK * max(peaks)
    top = max(diffuse.max(), truth.rays.power.sum(axis=1).max(initial=0))
    # The estimates may hold spikes, which must not flatten everything else.
    bottom, upper = 0.0, 1.4 * top
    if is_in_decibels:
        bottom, upper = 10 * np.log10(top) - _RANGE_DB, max(10 * np.log10(top) + 8, 0)

    def height(power: Real) -> Real:
        return decibels(power, bottom - _RANGE_DB) if is_in_decibels else power

    def draw_stems(rays: Rays, colour: str, width: float, marker_size: float) -> None:
        if len(rays):
            places = grid.named(operator.array.apparent(rays.angles_deg, grid))[:, 0]
            heights = height(rays.power.sum(axis=1))
            axes.vlines(places, bottom, heights, color=colour, linewidth=width, zorder=2)
            axes.plot(places, heights, "o", color=colour, markersize=marker_size)

    axes.fill_between(angles, bottom, height(diffuse), color=_TRUTH, linewidth=0)
    is_few = len(truth.rays) <= operator.array.antennas
    draw_stems(truth.rays, _TRUTH, *((4, 8) if is_few else (1, 2)))
    for label, spectrum in estimates.items():
        style: dict[str, Any] = styles[label] | {"marker": ""}
        if len(estimates) == 1:
            style["linestyle"] = "-"
        axes.plot(angles, height(_PER_DEGREE * grid.total(spectrum.diffuse)), lw=1.1, **style)
        draw_stems(spectrum.rays, style["color"], 1, 3)
    label = "Power per degree"
    if len(truth.rays) or any(len(each.rays) for each in estimates.values()):
        label += ", or of a ray"
    axes.set_ylabel(literal(f"{label} (dB)" if is_in_decibels else label, 24))
    axes.set(xlabel="Azimuth (degrees)", ylim=(bottom, upper))
    axes.set_xlim(power_range(grid, grid.total(truth.density), float(operator.beams_deg[0])))


def _maps(grid: Grid, spectra: dict[str, Spectrum], title: str) -> Figure:
    truth = spectra["True spectrum"]
    figure, all_axes = panels(len(spectra), title)
    top, is_in_decibels = grid.total(truth.density).max(), len(truth.rays) > 0
    for axes, (label, spectrum) in zip(all_axes, spectra.items(), strict=True):
        image = draw_map(axes, grid, grid.total(spectrum.density), top, is_in_decibels)
        axes.set_title(literal(label, 35))
    label = "Power per rad² (dB)" if is_in_decibels else "Power per rad²"
    figure.colorbar(image, ax=all_axes, label=label)
    return figure
