"""Progress bars and remarks, on standard error."""

import sys
from collections.abc import Callable, Iterable
from typing import Any

Progress = Callable[[range, str], Iterable[int]]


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
