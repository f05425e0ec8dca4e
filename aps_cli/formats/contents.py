"""What every format gives: named arrays, which are read only when asked for."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aps_cli.errors import InputError, suggest
from aps_cli.types import AnyArray, Complex

MAX_NUMBERS = 50_000_000


@dataclass(frozen=True)
class Table:
    values: Complex  # (rows, columns); an empty cell is NaN
    header: list[str]  # one lower-case name for each column, or none


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    read: Callable[[], Any]

    def load(self) -> AnyArray:
        if math.prod(self.shape) > MAX_NUMBERS:
            raise InputError(
                f"It holds {math.prod(self.shape):,} numbers, above the limit of {MAX_NUMBERS:,}. "
                "Split it, or save the covariance in place of the snapshots."
            )
        with damage_reported():
            return np.asarray(self.read())


@dataclass(frozen=True)
class Contents:
    variables: dict[str, Variable]
    table: Table | None = None  # if the file is plain text
    notes: list[str] = field(default_factory=list)

    def choose(self, key: str | None) -> AnyArray:
        """The named variable, or the only matrix."""
        names = [name for name in self.variables if name]
        if key is not None:
            if key not in names:
                hint = suggest(key, names) if names else "Leave out --key."
                raise InputError(f"It has no numeric variable '{key}'. {hint}")
            return self.variables[key].load()
        if not self.variables:
            raise InputError("It holds no numeric array. Save one outside any struct or cell.")
        long_axes = {name: sum(n > 1 for n in v.shape) for name, v in self.variables.items()}
        best = [name for name, n in long_axes.items() if n >= min(2, max(long_axes.values()))]
        if len(best) > 1:
            raise InputError(f"It holds several variables: {', '.join(best)}. Pick one with --key.")
        if best[0]:
            self.notes.append(f"Took the variable '{best[0]}'.")
        return self.variables[best[0]].load()


@contextmanager
def damage_reported() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a broken file
        raise InputError(f"It is truncated or damaged ({error}). Save or copy it again.") from None
