"""Options and output that several commands have in common."""

import sys
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click

PATH = click.Path(path_type=Path, readable=False)

plugin_option = click.option(
    "--plugin", "plugins", type=PATH, multiple=True, metavar="FILE", help="A file of your solvers."
)
set_option = click.option(
    "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Override a setting."
)
out_folder_option = click.option(
    "--out", type=PATH, default="results", metavar="DIR", help="Write into DIR/<name>/ [results]."
)
jobs_option = click.option(
    "--jobs", "-j", type=click.IntRange(1, 1024), metavar="N", help="Processes [all cores]."
)
quiet_option = click.option("--quiet", "-q", is_flag=True, help="No progress bars.")


def say(message: str) -> None:
    from tqdm import tqdm

    tqdm.write(message, file=sys.stderr)


def bar(quiet: bool, **options: Any) -> Any:
    from tqdm import tqdm

    pause = 0.1 if sys.stderr.isatty() else 10  # a log file needs few updates
    return tqdm(disable=quiet, mininterval=pause, smoothing=0, **options)


def progress(items: range, description: str, quiet: bool = False) -> Iterable[int]:
    """A bar that appears only if the work takes a while."""
    options = {"iterable": items, "desc": description, "leave": False, "delay": 1}
    steps: Iterable[int] = bar(quiet or len(items) < 2, **options)
    return steps


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    table = [header, *rows]
    widths = [max(map(_width, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join(c + " " * (w - _width(c)) for c, w in zip(row, widths, strict=True)).rstrip()
        for row in table
    )


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in text)


def interval(low: float, high: float) -> str:
    return f"[{low:.3g}, {high:.3g}]" if low <= high else "n/a"
