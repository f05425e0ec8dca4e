"""Octave's own text format: entries of a name, a type and sizes, with their members after them."""

import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from aps_cli.errors import InputError
from aps_cli.formats.contents import Contents, Variable
from aps_cli.formats.mat_index import field_key
from aps_cli.formats.text import parse_table, read_numeric_text
from aps_cli.types import AnyArray

_ENTRY = re.compile(r"^# name: (.*?)[ \t]*\n# type: (?:global )?(.*?)[ \t]*\n", re.MULTILINE)
_SIZES = re.compile(r"# rows: (\d+)\s*\n# columns: (\d+)|# ndims: \d+\s*\n([\d ]+)")
_LENGTH = re.compile(r"^# length: (\d+)\s*?\n", re.MULTILINE)
_NUMBERS = re.compile(r"(sparse |float |complex |diagonal |u?int\d+ )*(matrix|scalar)")
_SIZES_WITHIN = 300  # The sizes of an entry stand within so many characters of its start.


def read(path: Path, start: bytes) -> Contents | None:
    if start.startswith(b"Octave-1-"):
        raise InputError(
            "It is in Octave's binary format, which aps does not read. "
            "Save it again in Octave with `save -v7 FILE.mat`."
        )
    if not re.search(rb"# name: .*[\r\n]+# type: ", start.replace(b"\0", b"")):
        return None
    parser, variables = _Parser(read_numeric_text(path)), {}
    while entry := parser.next_entry():
        for key, variable in parser.variables(*entry, is_nested=False):
            if key in variables:
                raise InputError(f"It holds '{key}' twice. Save it again, without -append.")
            variables[key] = variable
    return Contents(variables)


class _Parser:
    def __init__(self, text: str) -> None:
        self._text, self._at = text, 0

    def next_entry(self) -> tuple[str, str, str] | None:
        """Return the next entry's name, its type, and its text up to the entry after it."""
        if not (entry := _ENTRY.search(self._text, self._at)):
            return None
        self._at = entry.end()
        if entry[2].endswith("string"):  # whose characters may look like an entry
            rows = re.compile(r"# elements: (\d+)\s*\n").match(self._text, self._at)
            self._at = rows.end() if rows else self._at
            while rows and (row := _LENGTH.match(self._text, self._at)):
                characters = self._text[row.end() : row.end() + int(row[1])]
                kept = characters.encode()[: int(row[1])].decode(errors="ignore")  # it counts bytes
                self._at = row.end() + len(kept) + 1
        following = _ENTRY.search(self._text, self._at)
        return (
            entry[1],
            entry[2],
            self._text[entry.end() : following.start() if following else None],
        )

    def variables(
        self, key: str, kind: str, body: str, is_nested: bool
    ) -> Iterator[tuple[str, Variable]]:
        if kind == "cell":
            for number in range(1, math.prod(_shape(body)) + 1):
                yield from self.variables(f"{key}{{{number}}}", *self._member()[1:], True)
        elif kind in ("scalar struct", "struct", "class", "function handle"):
            members = _LENGTH.search(body)
            for _ in range(int(members[1]) if members else 0):
                found = list(self._field(key, kind == "struct"))
                if kind.endswith("struct"):
                    yield from found
        elif _NUMBERS.fullmatch(kind):
            shape = _shape(body)
            yield key, Variable(shape, partial(_values, kind, body, shape), is_nested=is_nested)

    def _member(self) -> tuple[str, str, str]:
        if entry := self.next_entry():
            return entry
        raise InputError("It ends inside a struct or a cell. Save or copy it again.")

    def _field(self, key: str, is_array: bool) -> Iterator[tuple[str, Variable]]:
        """Yield the variables of one field of a struct.

        A struct array has a cell for each field.
        """
        name, kind, body = self._member()
        if not is_array:
            yield from self.variables(f"{key}.{name}", kind, body, True)
            return
        count = math.prod(_shape(body))
        for number in range(1, count + 1):
            yield from self.variables(
                field_key(key, name, number, count), *self._member()[1:], True
            )


def _shape(body: str) -> tuple[int, ...]:
    sizes = _SIZES.search(body[:_SIZES_WITHIN])
    return (
        tuple(map(int, sizes[3].split() if sizes[3] else sizes.groups()[:2])) if sizes else (1, 1)
    )


def _values(kind: str, body: str, shape: tuple[int, ...]) -> AnyArray:
    sizes = _SIZES.search(body[:_SIZES_WITHIN])
    values = parse_table(body[sizes.end() :] if sizes else body).values
    if "sparse" in kind:
        if not re.match(rf"# nnz: {len(values)}\s", body):
            raise ValueError("some entries are missing")
        matrix = np.zeros(shape, dtype=complex)
        matrix[tuple(values[:, :2].real.astype(int).T - 1)] = values[:, 2]
        return matrix
    if "diagonal" in kind:
        matrix = np.zeros(shape, dtype=complex)
        matrix[np.diag_indices(min(shape))] = values.reshape(min(shape))
        return matrix
    return values[:, 0].reshape(shape, order="F") if sizes and sizes[3] else values.reshape(shape)
