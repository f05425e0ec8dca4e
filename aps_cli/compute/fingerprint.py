"""Digests that decide whether stored work may be reused."""

import hashlib
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path

import numpy as np
import scipy
from pydantic import BaseModel

from aps_cli.model.operator import Operator

_NUMERICAL_PACKAGES = ("model", "likelihood", "solvers", "experiment", "estimation")


@cache
def code_digest() -> str:
    """Return a digest of all our code that can change a number."""
    root = Path(__file__).parents[1]
    paths = [path for name in _NUMERICAL_PACKAGES for path in (root / name).rglob("*.*")]
    # As text, so that the line ends of a checkout on Windows make no difference.
    texts = sorted(path.read_text("utf-8") for path in paths if path.suffix in (".py", ".csv"))
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()


def environment() -> dict[str, str]:
    """Return the versions that must be the same wherever pieces of one result are computed."""
    return {"aps": code_digest()[:12], "NumPy": np.__version__, "SciPy": scipy.__version__}


def fingerprint(*parts: object) -> str:
    """Return a digest of these values, of our code, and of the versions of NumPy and SciPy."""
    described = _describe((environment(), *parts))
    return hashlib.sha256(repr(described).encode()).hexdigest()[:32]


def _describe(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, Operator):
        return _describe((value.array, value.grid))
    if isinstance(value, BaseModel):
        return _describe(list(value))
    if is_dataclass(value):
        return [_describe(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, list | tuple):
        return [_describe(item) for item in value]
    return value
