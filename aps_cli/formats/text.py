"""A table of real or complex numbers, as people and their tools write it."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from aps_cli.errors import InputError
from aps_cli.formats.contents import Contents, Table, Variable
from aps_cli.formats.files import read_text
from aps_cli.types import Complex

MAX_TEXT_MB = 200

_COMMENT = re.compile(r"\s*(#|%|//|```)")
_TIDY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": None, '"': None})
_PAIR = re.compile(r"\(\s*([^\s(),;ij]+)\s*,\s*([^\s(),;ij]+|-?Inf|inf)\s*\)")
_QUOTED = re.compile(r'"[^"]*"')
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|(DIV/0|VALUE|NUM|REF|NULL)!|NAME\?)")
_WORD = re.compile(r"'?[^\W\d]")
_LOOSE_SIGN = re.compile(r"\s*([+-])\s+")
_MISSING = {"", "na", "n/a", "null", "none"}

Split = Callable[[str], list[str]]


def read(path: Path) -> Contents:
    table = parse_table(read_numeric_text(path))
    notes: list[str] = []
    matrix = Variable(table.values.shape, partial(as_matrix, table, notes))
    return Contents({"": matrix}, table, notes)


def read_numeric_text(path: Path) -> str:
    return read_text(path, MAX_TEXT_MB, fallback_encoding="cp1252")


def parse_number(cell: str) -> complex | None:
    try:
        return complex(cell)
    except ValueError:
        text = cell.strip("'()[] ").lower()
    if text in _MISSING:
        return complex(np.nan)
    if re.search(r"[\d.]\s+[\d.]", text):
        return None
    text = re.sub(r"\s", "", text).replace("+-", "-").replace("--", "+")
    text = re.sub(r"\*?(im|i|j)$", "j", text)
    try:
        return complex(text) if text.strip("+-") != "j" else None
    except ValueError:
        return None


def parse_table(text: str) -> Table:
    """Titles, a header, comments, empty lines and columns of words are passed over."""
    if "\0" in text:
        raise InputError("It is not text, nor a .npy, .npz or .mat file. Save it as one of those.")
    lines, remarks = _content_lines(text)
    if not lines:
        raise InputError("It holds no numbers. Check that this is the right file.")
    split = _choose_dialect([line for _, line in lines[len(lines) // 2 :][:20]])
    rows = [(number, split(line)) for number, line in lines]
    first = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise InputError(f"It holds no table of numbers. It begins: {lines[0][1][:40]!r}")
    for number, line in lines[:first]:
        if line.rstrip().endswith("*"):
            raise InputError(
                f"Line {number} is a display's scale factor. Save the variable itself."
            )
    above = lines[first - 1][1] if first else "".join(remarks[-1:])
    header = split(re.sub(r"(?<=\w) +(?=[(\[/])", "", above))  # `x (m)` is one name
    return _to_table(rows[first:], [name.strip("' ").lower() for name in header])


def _content_lines(text: str) -> tuple[list[tuple[int, str]], list[str]]:
    """The numbered lines that hold something, and the comments above the first."""
    lines: list[tuple[int, str]] = []
    remarks = []
    for number, raw in enumerate(text.split("\n"), start=1):
        raw = _QUOTED.sub(_unquoted, _SPREADSHEET_ERROR.sub("nan", raw))
        line, *comment = _COMMENT.split(raw.translate(_TIDY), maxsplit=1)
        if line.strip(" \t,;|[]"):
            lines.append((number, _PAIR.sub(r"\1+\2j", line)))
        elif comment and not lines:
            remarks.append(comment[-1])
    return lines, remarks


def _unquoted(cell: re.Match[str]) -> str:
    """A comma inside quotes separates no cells: it is a decimal comma, or part of a text."""
    return _DECIMAL_COMMA.sub(".", _PAIR.sub(r"\1+\2j", cell[0])).replace(",", " ")


def _split(separator: str | None, decimal_comma: bool, line: str) -> list[str]:
    line = line.strip(" []") if separator == ";" else line.rstrip("; ").strip(" []")
    if decimal_comma:
        line = _DECIMAL_COMMA.sub(".", line)
    if separator:
        return [cell.strip() for cell in line.split(separator)]
    cells = _LOOSE_SIGN.sub(r"\1", line.rstrip(",")).split()
    real, imaginary = cells[::2], cells[1::2]
    if len(real) == len(imaginary) and all(  # 1 +2i  3 -4i
        a[-1] not in "ij)" and re.fullmatch(r"[+-][\d.]+([eE][+-]?\d+)?[ij]", b)
        for a, b in zip(real, imaginary, strict=True)
    ):
        return [a + b for a, b in zip(real, imaginary, strict=True)]
    return cells


def _choose_dialect(sample: list[str]) -> Split:
    """The first way of splitting that leaves the smallest share of unreadable cells."""
    dialects = [
        partial(_split, separator, decimal_comma)
        for separator, decimal_comma in [(";", True), ("\t", True), ("|", True), (",", False)]
        if any(separator in line.strip(" \t,;") for line in sample)
    ] + [partial(_split, None, True)]

    def unreadable(split: Split) -> float:
        cells = [cell for line in sample for cell in split(line)[:200]]
        return sum(parse_number(cell) is None for cell in cells) / max(len(cells), 1)

    return min(dialects, key=unreadable)


def _is_data(cells: list[str]) -> bool:
    """A row with a typo is still data, so that it is reported and not taken for a title."""
    filled = [cell for cell in cells if cell]
    return bool(filled) and sum(parse_number(cell) is not None for cell in filled) > (
        len(filled) / 2
    )


def _to_table(rows: list[tuple[int, list[str]]], header: list[str]) -> Table:
    first = rows[0][1]
    if len(rows) > 1 and not first[0] and first[1:3] in (["0", "1"], ["1", "2"]):
        header, rows = first, rows[1:]  # the column numbers of a data frame
    width = max(_filled_width(cells) for _, cells in rows)
    width = max(width, min(_filled_width(header), len(first)))  # a named column may be empty
    for number, cells in rows:
        if len(cells) < width:
            raise InputError(
                f"Line {number} has {len(cells)} values, and others have {width}. "
                "Complete or remove it; the file may be truncated."
            )
    named = len(header) >= width == _filled_width(header)
    columns = [
        column
        for column in range(width)
        if not _is_margin(
            [cells[column] for _, cells in rows], column == 0 and not (named and header[0])
        )
    ]
    values = np.empty((len(rows), len(columns)), complex)
    for row, (number, cells) in zip(values, rows, strict=True):
        numbers = [parse_number(cells[column]) for column in columns]
        if None in numbers:
            cell = cells[columns[numbers.index(None)]]
            raise InputError(
                f"Line {number}: {cell[:40]!r} is not a number. Write it as 1.5 or 1+2i, "
                "or put # in front of the line."
            )
        row[:] = numbers
    if named:
        header = [header[column] for column in columns]
    return Table(values, header if len(header) == len(columns) else [])


def _filled_width(cells: list[str]) -> int:
    return next((len(cells) - back for back, cell in enumerate(reversed(cells)) if cell), 0)


def _is_margin(column: list[str], may_be_empty: bool) -> bool:
    """Whether a column holds labels or remarks, and no numbers."""
    words = all(_WORD.match(cell) and parse_number(cell) is None for cell in column if cell)
    return words and (may_be_empty or any(column))


def counts_up(values: Complex) -> bool:
    """Whether these are the numbers 0, 1, 2, … or 1, 2, 3, …"""
    return len(values) > 1 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def as_matrix(table: Table, notes: list[str]) -> Complex:
    """The data alone: without counters and time stamps, and with re, im columns joined."""
    values, header = table.values, table.header
    if values.shape[0] == values.shape[1] and np.allclose(values, values.conj().T, atol=0):
        return values
    if not header and len(values) > 2 and values.shape[1] > 2 and counts_up(values[0]):
        values = values[1:]
        notes.append("Took the first row for column numbers.")
    column = values[:, 0]
    is_clock = len(column) > 7 and values.imag.any() and not column.imag.any()
    if values.shape[1] > 1 and (counts_up(column) or (is_clock and all(np.diff(column) > 0))):
        values, header = values[:, 1:], header[1:]
        notes.append("Took the first column for an index.")
    parts = ["".join(re.findall(r"(?<![a-z])(re|im)(?:al|ag)?(?![a-z])", name)) for name in header]
    if parts and parts == ["re", "im"] * (len(parts) // 2):
        notes.append("Joined the columns of real and imaginary parts.")
        return values[:, ::2] + 1j * values[:, 1::2]
    return values
