"""The one table of the kinds of scene."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aps_cli.errors import InputError, suggest
from aps_cli.model.grid import Grid
from aps_cli.model.operator import Operator
from aps_cli.model.scenes import cdl, paths
from aps_cli.model.scenes.settings import SceneSettings
from aps_cli.model.spectrum import Spectrum


@dataclass(frozen=True)
class Scene:
    draw: Callable[[SceneSettings, Operator, np.random.Generator], Spectrum]
    check: Callable[[SceneSettings, Grid], None] = lambda settings, grid: None


SCENES = {
    **dict.fromkeys(("gaussian", "laplacian", "uniform", "point"), Scene(paths.draw, paths.check)),
    **dict.fromkeys(("cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e"), Scene(cdl.draw)),
}


def check_scene(settings: SceneSettings, grid: Grid) -> None:
    """Refuse a scene that is unknown or unfit. The message begins with the key at fault."""
    if settings.shape not in SCENES:
        raise InputError(
            f"shape: '{settings.shape}' is not a choice. {suggest(settings.shape, SCENES)}"
        )
    SCENES[settings.shape].check(settings, grid)
