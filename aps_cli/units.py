"""Lengths and frequencies with their units."""

import re
from typing import Annotated, Any, Literal

from pydantic import PlainValidator

SPEED_OF_LIGHT = 299_792_458.0
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}

Unit = Literal["m", "cm", "mm", "wavelengths"]


def split_unit(value: Any) -> tuple[float, str]:
    """A positive number, and its unit in lower case, if it has one."""
    found = re.fullmatch(
        r"\s*(\+?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]*)\s*", str(value).lower()
    )
    if not found or not 0 < float(found[1]) < 1e30:
        raise ValueError("give a positive number")
    return float(found[1]), found[2]


def _length(value: Any) -> float | str:
    number, unit = split_unit(value)
    if unit and unit not in METRES:
        raise ValueError("give wavelengths as a bare number, or a length in m, cm or mm")
    return f"{number!r}{unit}" if unit else number


def _hertz(value: Any) -> float:
    number, unit = split_unit(value)
    if (unit or "hz") not in _HERTZ or (not unit and number < 1e5):
        raise ValueError("give it with its unit, as in 868MHz")
    return number * _HERTZ[unit or "hz"]


Length = Annotated[Any, PlainValidator(_length)]
"""Wavelengths as a number, or text with a unit."""

Frequency = Annotated[Any, PlainValidator(_hertz)]
