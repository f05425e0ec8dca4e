"""The options that describe an array: which may stand together, and the files that they name."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from aps_cli.errors import InputError
from aps_cli.inputs.data import as_path
from aps_cli.inputs.patterns import read_gains, read_manifold
from aps_cli.model.patterns import Element, Manifold, SectorElement
from aps_cli.options import ArrayOptions, declarations

_EXCLUDES = {
    "manifold": ("spacing", "panel", "radius", "positions", "order", "slants", "element", "units"),
    "positions": ("spacing", "panel", "radius"),
    "radius": ("spacing", "panel"),
}
_NEEDS = {"units": "positions", "to_manifold": "manifold"}


def given_options(settings: Any) -> dict[str, Any]:
    """Return the stated options. `settings` has them under their names, or as scenario keys."""
    values = {
        name: getattr(settings, name, getattr(settings, option.key, None))
        for name, option in declarations(ArrayOptions).items()
    }
    given = {name: value for name, value in values.items() if value is not None}
    _check_together(given)
    return given


def _check_together(given: Mapping[str, Any]) -> None:
    for name, others in _EXCLUDES.items():
        if name in given and (extra := [other for other in others if other in given]):
            raise InputError(f"`{name}` already fixes the array. Leave out `{extra[0]}`.")
    for name, needed in _NEEDS.items():
        if name in given and needed not in given:
            raise InputError(f"`{name}` goes with `{needed}`. Give both, or neither.")


def read_element(name: str, find: Callable[[Path], Path]) -> Element:
    if name == SectorElement().name:
        return SectorElement()
    if not (path := find(Path(name))).exists():
        raise InputError(
            f"The element '{name}' is not 38.901, nor a file of gains. Give one of them."
        )
    return read_gains(path)


def given_manifold(
    given: Mapping[str, Any], name: str, find: Callable[[Path], Path]
) -> Manifold | None:
    if name not in given:
        return None
    if not (path := as_path(given[name])):
        raise InputError(f"{name}: give the name of a file.")
    return read_manifold(find(path))
