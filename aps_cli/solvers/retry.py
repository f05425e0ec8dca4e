"""Solves a batch together. If that fails, it finds the rows that have caused the failure."""

from collections.abc import Callable
from typing import TypeVar

_Result = TypeVar("_Result")


def with_retries(
    rows: range,
    solve: Callable[[range], _Result],
    failed: Callable[[range, BaseException], _Result],
) -> list[_Result]:
    """Return the results of consecutive pieces of the rows. Usually there is only one piece.

    A piece that fails is split in half. So `failed` gets single rows, and the sound rows are still
    solved in large pieces.
    """
    try:
        return [solve(rows)]
    except (Exception, SystemExit) as error:  # A user's solver may raise anything.
        if len(rows) == 1:
            return [failed(rows, error)]
    middle = len(rows) // 2
    return with_retries(rows[:middle], solve, failed) + with_retries(rows[middle:], solve, failed)
