"""Spectra: lines over the angle, or maps over azimuth and elevation."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from aps_cli.estimation.user import UserEstimate
from aps_cli.model.grid import Grid, direction_text, turn
from aps_cli.plots.style import (
    add_legend,
    literal,
    looks,
    panels,
    rendered,
    styled,
    without_markers,
)
from aps_cli.types import Real

_MOST_USERS = 12


def example_picture(grid: Grid, truths: Real, estimates: dict[str, Real], title: str) -> bytes:
    """The first trials of a run."""
    truths, estimates = (
        grid.total(truths),
        {label: grid.total(each) for label, each in estimates.items()},
    )
    with styled(title, *estimates):
        if len(grid.axes) == 2:
            shown = {"True spectrum": truths} | estimates
            figure, all_axes = panels(len(shown), f"{title} (trial 0)".strip())
            for axes, (label, spectra) in zip(all_axes, shown.items(), strict=True):
                image = _map(axes, grid, spectra[0], truths[0].max())
                axes.set_title(literal(label, 35))
            figure.colorbar(image, ax=all_axes, label="Power per rad²")
            return rendered(figure, ".png")
        styles = without_markers(looks(estimates))
        figure, all_axes = panels(len(truths), title, shared=False, polar=grid.axes[0].wraps)
        for trial, (axes, truth) in enumerate(zip(all_axes, truths, strict=True)):
            axes.fill_between(*_line(grid, truth), color="0.82", linewidth=0)
            for label, spectra in estimates.items():
                axes.plot(*_line(grid, spectra[trial]), linewidth=1.1, **styles[label])
            _label_line(axes, grid, f"Trial {trial}")
            axes.set_ylim(0, 1.4 * truth.max())  # spikes would flatten everything else
        add_legend(figure, {"True spectrum": {"color": "0.82", "linewidth": 7}} | styles)
        return rendered(figure, ".png")


def estimate_figure(grid: Grid, users: Sequence[UserEstimate], title: str) -> Figure:
    if len(users) > _MOST_USERS:
        title = f"{title} (the first {_MOST_USERS} of {len(users)} users)"
    is_map = len(grid.axes) == 2
    with styled(title):
        count, is_polar = min(len(users), _MOST_USERS), grid.axes[0].wraps and not is_map
        figure, all_axes = panels(count, title, shared=False, polar=is_polar)
        for number, (axes, user) in enumerate(zip(all_axes, users, strict=False)):
            power = np.nan_to_num(grid.total(user.power))
            if is_map:
                figure.colorbar(_map(axes, grid, power, power.max()), label="Power per rad²")
                for rank, (azimuth, elevation) in enumerate(user.peaks_deg[:8], start=1):
                    axes.annotate(
                        str(rank),
                        (azimuth, elevation),
                        (4, 5),
                        textcoords="offset points",
                        color="w",
                    )
            else:
                _draw_line(axes, grid, user)
            name = f"User {number}" if len(users) > 1 else ""
            axes.set_title(name + " (failed)" * bool(user.failure))
        return figure


def _draw_line(axes: Axes, grid: Grid, user: UserEstimate) -> None:
    power, axis = np.nan_to_num(grid.total(user.power)), grid.axes[0]
    axes.plot(*_line(grid, power), color="#0072B2", label="total")
    if grid.polarisations == 2:
        for part, label, color in zip(
            grid.parts(user.power), ("vertical", "horizontal"), ("#009E73", "#D55E00"), strict=True
        ):
            axes.plot(*_line(grid, part), "--", color=color, linewidth=1, label=label)
        axes.legend(handlelength=2)
    for (angle,) in user.peaks_deg[:4]:
        height = power[np.abs(turn(axis.angles_deg - angle)) <= axis.step_deg].max(initial=0)
        top = (
            np.radians(angle) if axis.wraps else angle,
            max(height, 0.3 * axis.wraps * power.max()),
        )
        axes.annotate(direction_text([angle]), top, (0, 3), textcoords="offset points", ha="center")
    _label_line(axes, grid, "")
    axes.set_ylim(0, (1.25 if axis.wraps else 1.12) * power.max() or 1)


def _line(grid: Grid, values: Real) -> tuple[Real, Real]:
    """A circle is closed, and in radians."""
    axis = grid.axes[0]
    if not axis.wraps:
        return axis.angles_deg, values
    return np.radians(np.r_[axis.angles_deg, axis.high_deg]), np.r_[values, values[0]]


def _label_line(axes: Axes, grid: Grid, title: str) -> None:
    axis = grid.axes[0]
    if axis.wraps:
        ticks = np.arange(0.0, 360, 45)
        names = axis.low_deg + (ticks - axis.low_deg) % 360
        axes.set_xticks(np.radians(ticks), [f"{name:g}°" for name in names])
        axes.tick_params(axis="y", labelsize=7, labelcolor="0.4")
        axes.yaxis.set_major_locator(MaxNLocator(4, prune="lower"))
        axes.set(title=title, xlabel="Azimuth, and power per radian")
    else:
        axes.set(title=title, xlabel="Angle (degrees)", ylabel="Power per radian")
        axes.margins(x=0)


def _map(axes: Axes, grid: Grid, spectrum: Real, top: float) -> AxesImage:
    """On a square-root scale, so that weak sources show."""
    (left, right), (bottom, upper) = (
        axis.angles_deg[[0, -1]] + [-axis.step_deg / 2, axis.step_deg / 2] for axis in grid.axes
    )
    axes.set(xlabel="Azimuth (degrees)", ylabel="Elevation (degrees)")
    axes.grid(False)
    return axes.imshow(
        spectrum.reshape(grid.shape).T,
        origin="lower",
        extent=(left, right, bottom, upper),
        aspect="auto",
        norm=PowerNorm(0.5, 0, top or 1),
        cmap="magma",
    )
