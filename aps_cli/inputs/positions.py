"""Reads the positions of the antennas."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aps_cli.errors import InputError
from aps_cli.formats.files import reading
from aps_cli.formats.table import open_contents
from aps_cli.formats.text import counts_up
from aps_cli.types import AnyArray, Real

_AXIS = re.compile(r"(?<![a-z])[xyz](?![a-z])")
_UNIT = re.compile(r"(?<![a-z])(?:(mm|millimet)|(cm|centimet)|(m|met))(?:ers?|res?)?(?![a-z])")
_OTHER_UNIT = re.compile(r"(?<![a-z])(km|ft|feet|in|inch|inches|[uµ]m)(?![a-z])(?! *(wave|λ|lam))")


@dataclass(frozen=True)
class Positions:
    places: Real  # (N, 3)
    unit: str | None = None  # if the file states it


def read_positions(path: Path) -> Positions:
    """Read positions from columns named x, y and z, from three columns, or from y alone."""
    with reading(path):
        contents = open_contents(path)
        if contents.table is None:
            return as_positions(contents.choose(None).load())
        values, header = contents.table.values, contents.table.header
        named = [(found[0], i) for i, name in enumerate(header) if (found := _AXIS.search(name))]
        if not named:
            has_index = values.shape[1] == 4 and counts_up(values[:, 0])
            return as_positions(values[:, 1:] if has_index else values)
        if len(dict(named)) < len(named):
            raise InputError("Its header names an axis twice. Keep one column each for x, y and z.")
        positions = np.zeros((len(values), 3), complex)
        for axis, column in named:
            positions[:, "xyz".index(axis)] = values[:, column]
        units = {_unit(header[column]) for _, column in named} - {None}
        if len(units) > 1:
            raise InputError("Its columns have different units. Give them all in one.")
        return Positions(as_positions(positions).places, units.pop() if units else None)


def _unit(name: str) -> str | None:
    if found := _UNIT.search(name):
        return ("mm", "cm", "m")[(found.lastindex or 0) - 1]
    if _OTHER_UNIT.search(name):
        raise InputError(f"Column '{name}' has an unknown unit. Give wavelengths, m, cm or mm.")
    return "wavelengths" if re.search("wave|λ|lambda", name) else None


def as_positions(values: AnyArray) -> Positions:
    """Take positions from rows or columns of x, y and z, or from a list of y."""
    values = np.squeeze(values)
    if values.dtype.kind not in "iufc" or values.imag.any() or not np.isfinite(values).all():
        raise InputError("Antenna positions must be finite real numbers. Fill in every cell.")
    if values.ndim == 1:
        values = np.outer(values, [0, 1, 0])
    if values.ndim != 2 or 3 not in values.shape:
        raise InputError(
            f"Positions of shape {values.shape} are unclear. Give three columns x, y, z, "
            "or name the columns in a header such as `y,z`."
        )
    return Positions(np.array(values.real if values.shape[1] == 3 else values.real.T, dtype=float))
