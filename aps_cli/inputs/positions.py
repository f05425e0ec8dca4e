"""Antenna positions in wavelengths."""

import re
from pathlib import Path

import numpy as np

from aps_cli.errors import InputError
from aps_cli.formats.files import reading
from aps_cli.formats.table import open_contents
from aps_cli.formats.text import counts_up
from aps_cli.model.array import as_positions
from aps_cli.types import Real

_AXIS = re.compile(r"(?<![a-z])[xyz](?![a-z])")
_LENGTH_UNIT = re.compile(r"(?<![a-z])([cm]?m|met(er|re)s?)(?![a-z])")


def read_positions(path: Path) -> Real:
    """(N, 3), from columns named x, y and z, from three columns, or from y alone."""
    with reading(path):
        contents = open_contents(path)
        if contents.table is None:
            return as_positions(contents.choose(None))
        values, header = contents.table.values, contents.table.header
        named = [(found[0], i) for i, name in enumerate(header) if (found := _AXIS.search(name))]
        if not named:
            has_index = values.shape[1] == 4 and counts_up(values[:, 0])
            return as_positions(values[:, 1:] if has_index else values)
        if len(dict(named)) < len(named):
            raise InputError("Its header names an axis twice. Keep one column each for x, y and z.")
        positions = np.zeros((len(values), 3), complex)
        for axis, column in named:
            if _LENGTH_UNIT.search(header[column]):
                raise InputError(f"Column '{header[column]}' is a length. Give it in wavelengths.")
            positions[:, "xyz".index(axis)] = values[:, column]
        return as_positions(positions)
