"""Spectra: lines over the angle, or maps over azimuth and elevation."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from aps_cli.estimation.pipeline import UserEstimate
from aps_cli.model.grid import Grid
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
        angles = grid.axes[0].angles_deg
        figure, all_axes = panels(len(truths), title, shared=False)
        for trial, (axes, truth) in enumerate(zip(all_axes, truths, strict=True)):
            axes.fill_between(angles, truth, color="0.82", linewidth=0)
            for label, spectra in estimates.items():
                axes.plot(angles, spectra[trial], linewidth=1.1, **styles[label])
            _label_line(axes, f"Trial {trial}")
            axes.set_ylim(0, 1.4 * truth.max())  # spikes would flatten everything else
        add_legend(figure, {"True spectrum": {"color": "0.82", "linewidth": 7}} | styles)
        return rendered(figure, ".png")


def estimate_figure(grid: Grid, users: Sequence[UserEstimate], title: str) -> Figure:
    if len(users) > _MOST_USERS:
        title = f"{title} (the first {_MOST_USERS} of {len(users)} users)"
    with styled(title):
        figure, all_axes = panels(min(len(users), _MOST_USERS), title, shared=False)
        for number, (axes, user) in enumerate(zip(all_axes, users, strict=False)):
            if len(grid.axes) == 2:
                image = _map(axes, grid, user.power, user.power.max())
                figure.colorbar(image, label="Power per rad²")
                for rank, peak in enumerate(user.peaks, start=1):
                    azimuth, elevation = peak.angles_deg
                    axes.annotate(
                        str(rank),
                        (azimuth, elevation),
                        (4, 5),
                        textcoords="offset points",
                        color="w",
                    )
            else:
                axes.plot(grid.axes[0].angles_deg, user.power, color="#0072B2")
                for peak in user.peaks[:4]:
                    top = (peak.angles_deg[0], peak.height)
                    axes.annotate(str(peak), top, (0, 3), textcoords="offset points", ha="center")
                _label_line(axes, "")
                axes.set_ylim(0, 1.12 * user.power.max() or 1)
            axes.set_title(f"User {number}" if len(users) > 1 else "")
        return figure


def _label_line(axes: Axes, title: str) -> None:
    axes.set(title=title, xlabel="Angle (degrees)", ylabel="Power per radian")
    axes.margins(x=0)


def _map(axes: Axes, grid: Grid, spectrum: Real, top: float) -> AxesImage:
    """On a square-root scale, so that weak sources show."""
    (left, right), (bottom, upper) = (
        (axis.low_deg - axis.step_deg / 2, axis.high_deg + axis.step_deg / 2) for axis in grid.axes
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
