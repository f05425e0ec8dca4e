"""CSV in which users' text stays text, also in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from aps_cli.errors import InputError

# Where a formula could begin, also for a spreadsheet that splits on semicolons or tabs.
_START, _FORMULA = r"(?:^|(?<=[;\t\r\n]))", r"""(?='*[\s"]*[=+\-@])"""
_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return buffer.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str):
        return value if _NUMBER.fullmatch(value) else re.sub(_START + _FORMULA, "'", value)
    return f"{value:.12g}" if isinstance(value, float) else value


def parse_records(text: str, required: Sequence[str]) -> list[dict[str, str]]:
    """Return the rows of a CSV file that aps wrote, even if a spreadsheet has saved it since."""
    lines = text.split("\n")
    for start, line in enumerate(lines[:20]):
        for delimiter in ",;\t|":
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                if set(required) <= {cell.strip().lower() for cell in cells}:
                    return _records(lines[start:], delimiter, start, required)
            except csv.Error as error:
                raise InputError(f"It is not CSV ({error}). Run the scenario again.") from None
    raise InputError(f"It lacks the columns {', '.join(required)}. Give a folder that aps wrote.")


def _records(
    lines: list[str], delimiter: str, skipped: int, required: Sequence[str]
) -> list[dict[str, str]]:
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter)
    names = [cell.strip() for cell in next(reader)]
    names = [name.lower() if name.lower() in required else name for name in names]
    records = []
    for row in reader:
        if not "".join(row).strip():
            continue
        if any(names[len(row) :]) or any(row[len(names) :]):
            raise InputError(
                f"Line {reader.line_num + skipped} has {len(row)} cells, not {len(names)}. "
                "Run the scenario again."
            )
        cells = (re.sub(f"{_START}'{_FORMULA}", "", cell) if "'" in cell else cell for cell in row)
        records.append({name: cell for name, cell in zip(names, cells, strict=False) if name})
    if not records:
        raise InputError("It has no rows. Run the scenario again.")
    return records


def number(record: dict[str, str], column: str) -> float:
    try:
        return float(record[column].replace(",", ".").replace("−", "-"))
    except ValueError:
        raise InputError(
            f"'{record[column]}' in column {column} is not a number. Run the scenario again."
        ) from None
