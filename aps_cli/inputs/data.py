"""Data that may be given as a file or as the numbers themselves."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from aps_cli.errors import InputError, about
from aps_cli.options import Data
from aps_cli.types import AnyArray

_Loaded = TypeVar("_Loaded")


def as_path(data: Data | None) -> Path | None:
    return Path(data) if isinstance(data, str | os.PathLike) else None


def as_array(data: Data, name: str) -> AnyArray:
    try:
        values = np.asarray(data)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "iufc":
        raise InputError(f"{name}: give a file name or a regular array of numbers.")
    return values


def load(
    data: Data, name: str, read: Callable[[Path], _Loaded], check: Callable[[AnyArray], _Loaded]
) -> _Loaded:
    if path := as_path(data):
        return read(path)
    values = as_array(data, name)
    with about(name):
        return check(values)
