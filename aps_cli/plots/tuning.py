"""The heat map of `aps tune`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle

from aps_cli.plots.style import literal, panels, rendered, styled
from aps_cli.types import Real


def tuning_picture(alphas: Sequence[float], mus: Sequence[float], nmse: Real, title: str) -> bytes:
    with styled(title):
        figure, (axes,) = panels(1, literal(title))
        figure.set_figwidth(max(6.0, 0.62 * len(mus) + 2))
        norm = LogNorm(nmse.min(), 1.001 * nmse.max())
        image = axes.imshow(nmse, origin="lower", aspect="auto", norm=norm, cmap="viridis_r")
        for (row, column), value in np.ndenumerate(nmse):
            color = "white" if value**2 > nmse.min() * nmse.max() else "black"
            axes.text(column, row, f"{value:.3g}", ha="center", va="center", color=color, size=7.5)
        row, column = divmod(int(nmse.argmin()), len(mus))
        axes.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, linewidth=2))
        axes.set_xticks(range(len(mus)), [f"{mu:g}" for mu in mus])
        axes.set_yticks(range(len(alphas)), [f"{alpha:g}" for alpha in alphas])
        axes.set(xlabel="μ", ylabel="α / ‖C‖")
        axes.grid(False)
        figure.colorbar(image, label="Cross-validated NMSE")
        return rendered(figure, ".png")
