"""Octave's own text format."""

import re
from functools import partial
from pathlib import Path
from typing import Any

from aps_cli.formats.contents import Contents, Variable
from aps_cli.formats.text import parse_table, read_numeric_text


def read(path: Path, start: bytes) -> Contents | None:
    if not re.search(rb"# name: .*[\r\n]+# type: ", start.replace(b"\0", b"")):
        return None
    return Contents(_octave_variables(read_numeric_text(path)))


def _octave_variables(text: str) -> dict[str, Variable]:
    def read(body: str, shape: tuple[int, ...], is_flat: bool) -> Any:
        values = parse_table(body).values
        return values[:, 0].reshape(shape, order="F") if is_flat else values.reshape(shape)

    variables = {}
    for section in re.split(r"^# name: ", text, flags=re.MULTILINE)[1:]:
        found = re.match(
            r"(.*)\n# type: (?:float |complex |u?int\d+ )*matrix\s*\n"
            r"(?:# rows: (\d+)\s*\n# columns: (\d+)|# ndims: \d+\s*\n([\d ]+))",
            section,
        )
        if found:
            name, rows, columns, dimensions = found.groups()
            shape = tuple(map(int, dimensions.split() if dimensions else (rows, columns)))
            body = section[found.end() :]
            variables[name.strip()] = Variable(shape, partial(read, body, shape, bool(dimensions)))
    return variables
