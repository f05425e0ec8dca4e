"""Which antenna and which polarisation each port is."""

import math
from collections.abc import Sequence

import numpy as np

from aps_cli.errors import InputError, suggest
from aps_cli.types import Indices

AXES = ("row", "column", "pol")
DEFAULT_ORDER = ("row", "column")


def check_order(order: Sequence[str]) -> None:
    names = [word.removeprefix("-") for word in order]
    for name in names:
        if name not in AXES:
            raise InputError(f"The order has no axis '{name}'. {suggest(name, AXES)}")
    if len(set(names)) < len(names):
        raise InputError("The order names an axis twice. Name each once, as in pol,column,-row.")


def has_polarisations(order: Sequence[str] | None) -> bool:
    return any(word.endswith("pol") for word in order or ())


def port_indices(order: Sequence[str], rows: int, columns: int) -> dict[str, Indices]:
    """Return each port's row, column and polarisation. The order lists the slowest axis first."""
    sizes = {"row": rows, "column": columns, "pol": 1 + has_polarisations(order)}
    names = [word.removeprefix("-") for word in order]
    if missing := [name for name in AXES if sizes[name] > 1 and name not in names]:
        raise InputError(f"The order lacks '{missing[0]}'. Name every axis, slowest first.")
    count = math.prod(sizes.values())
    indices = dict.fromkeys(AXES, np.zeros(count, dtype=np.intp))
    places = np.unravel_index(np.arange(count), [sizes[name] for name in names])
    for word, name, place in zip(order, names, places, strict=True):
        indices[name] = place if word == name else sizes[name] - 1 - place
    return indices
