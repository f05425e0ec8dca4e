"""Every option, declared once. Flags, Python keywords and scenario keys follow from here.

An entry gives the type that Python callers pass, and an `Option` with its check and its help.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypedDict, get_type_hints

from pydantic import Field, create_model

from aps_cli.settings import (
    Antennas,
    AzimuthRange,
    Count,
    ElevationRange,
    Panel,
    Points,
    Settings,
    Spacing,
    Whole,
    plain,
    validated,
)

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
else:
    ArrayLike = Any  # so that --help loads no NumPy

FileName = str | os.PathLike[str]
Data = FileName | ArrayLike
"""A file, or the numbers themselves."""

Layout = Literal["covariance", "antenna-rows", "antenna-columns", "users-first", "users-last"]
Range = Sequence[float] | None


@dataclass(frozen=True)
class Option:
    check: Any  # a pydantic type; `Path` stands for a file, or in Python for its numbers
    metavar: str  # on the command line it takes one word for each word here
    help: str
    word: type = str  # what the command line makes of a word
    default: Any = None
    key: str = ""  # its name in a scenario, where that differs
    flags: tuple[str, ...] = ()  # where they do not follow from the name
    repeats: bool = False


def _file(help: str) -> Option:
    return Option(Path, "FILE", help, Path)


def _switch(help: str, *flags: str) -> Option:
    return Option(bool, "", help, bool, False, flags=flags)


class ArrayOptions(TypedDict, total=False):
    """The array"""

    antennas: Annotated[int | None, Option(Antennas, "N", "Settles which axis holds them.", int)]
    spacing: Annotated[float | None, Option(Spacing, "LENGTH", "In wavelengths [0.5].", float)]
    panel: Annotated[
        str | Sequence[int] | None, Option(Panel, "RxC", "A planar array, numbered row by row.")
    ]
    positions: Annotated[Data | None, _file("x, y, z in wavelengths.")]


class GridOptions(TypedDict, total=False):
    """The directions"""

    sector: Annotated[
        Range, Option(AzimuthRange, "LO HI", "Azimuths in degrees.", float, key="sector_deg")
    ]
    elevation: Annotated[
        Range, Option(ElevationRange, "LO HI", "Elevations in degrees.", float, key="elevation_deg")
    ]
    points: Annotated[
        int | str | Sequence[int] | None,
        Option(Points, "N|NxM", "Grid size [follows the resolution]."),
    ]


class RecordingOptions(TypedDict, total=False):
    """The recording"""

    noise_variance: Annotated[
        float | None, Option(Annotated[float, Field(ge=0)], "X", "Per antenna [estimated].", float)
    ]
    snapshots: Annotated[int | None, Option(Count, "K", "How many a covariance averages.", int)]
    key: Annotated[str | None, Option(str, "NAME", "The variable to read.")]
    layout: Annotated[
        Layout | None,
        Option(
            Layout,
            "KIND",
            "What the numbers are: covariance, antenna-rows, antenna-columns, users-first or "
            "users-last.",
        ),
    ]
    conjugate: Annotated[bool, _switch("For the opposite phase convention.")]


class MethodOptions(TypedDict, total=False):
    """The method"""

    method: Annotated[
        str | Callable[..., Any], Option(Any, "NAME", "See `aps methods` [auto].", default="auto")
    ]
    prior: Annotated[Data | None, _file("From `aps learn`.")]


class WorkOptions(TypedDict, total=False):
    """The work"""

    settings: Annotated[
        Mapping[str, Any] | None,
        Option(dict[str, Any], "KEY=VALUE", "Override a setting.", flags=("--set",), repeats=True),
    ]
    plugins: Annotated[
        Sequence[FileName],
        Option(
            Annotated[list[Annotated[Path, Field(strict=False)]], Field(strict=False)],
            "FILE",
            "A file of your solvers.",
            Path,
            default=(),
            flags=("--plugin",),
            repeats=True,
        ),
    ]
    jobs: Annotated[
        int | None,
        Option(
            Annotated[Whole, Field(ge=1, le=1024)],
            "N",
            "Processes [all cores].",
            int,
            flags=("--jobs", "-j"),
        ),
    ]
    scheduler: Annotated[str | None, Option(str, "tcp://HOST:PORT", "Run on this Dask cluster.")]
    quiet: Annotated[bool, _switch("No progress bars.", "--quiet", "-q")]


class EstimateOptions(
    MethodOptions, RecordingOptions, ArrayOptions, GridOptions, WorkOptions, total=False
):
    """What `estimate`, `convert` and `learn` take."""


class RunOptions(WorkOptions, total=False):
    """What `run` takes."""

    fresh: Annotated[bool, _switch("Recompute, whatever is stored.")]


@cache
def declarations(group: type) -> dict[str, Option]:
    hints = get_type_hints(group, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items()}


def declared(group: type, as_keys: bool = False) -> Any:
    """The base class of the settings that hold a group's options, or its scenario keys."""
    fields: dict[str, Any] = {}
    for name, option in declarations(group).items():
        check = (str if as_keys else Any) if option.check is Path else option.check
        fields[(as_keys and option.key) or name] = (
            check | None if option.default is None else check,
            option.default,
        )
    return create_model(f"_{group.__name__}", __base__=_Declared, **fields)


class _Declared(Settings):
    @classmethod
    def of(cls, given: Mapping[str, Any], spell: Callable[[str], str] = str) -> Any:
        """Arrays of data stay as they are: their readers check them."""
        values = {k: value if k in DATA_OPTIONS else plain(value) for k, value in given.items()}
        return validated(cls, values, spell)


DATA_OPTIONS = {name for name, each in declarations(EstimateOptions).items() if each.check is Path}


class Options(declared(EstimateOptions)):  # type: ignore[misc]
    """Checked `EstimateOptions`."""


class CheckedRunOptions(declared(RunOptions)):  # type: ignore[misc]
    """Checked `RunOptions`."""
