"""Progress bars and remarks, on standard error."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

Progress = Callable[[range, str], Iterable[int]]

_PATIENCE_SECONDS = 3


def say(message: str) -> None:
    from tqdm import tqdm

    tqdm.write(message, file=sys.stderr)


def bar(quiet: bool, **options: Any) -> Any:
    from tqdm import tqdm

    pause = 0.1 if sys.stderr.isatty() else 10  # a log file needs few updates
    return tqdm(disable=quiet, mininterval=pause, smoothing=0, **options)


def progress(items: range, description: str, quiet: bool = False) -> Iterable[int]:
    """A bar that appears only if the work takes a while."""
    if quiet or len(items) < 2:
        return items
    steps: Iterable[int] = bar(False, iterable=items, desc=description, leave=False, delay=1)
    return steps


@contextmanager
def clock(description: str, quiet: bool) -> Iterator[None]:
    """Shows the time that work of unknown length has taken, once that is a few seconds."""
    done = threading.Event()

    def tick() -> None:
        if quiet or done.wait(_PATIENCE_SECONDS):
            return
        with bar(
            False,
            desc=description,
            bar_format="{desc}… {n} s",
            leave=False,
            initial=_PATIENCE_SECONDS,
        ) as shown:
            while not done.wait(1):
                shown.update()

    (thread := threading.Thread(target=tick, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
