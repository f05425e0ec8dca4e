"""Lengths, frequencies, times and channels, as users write them."""

import re
from typing import Annotated, Any, Literal

from pydantic import PlainValidator

SPEED_OF_LIGHT = 299_792_458.0
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_LEAST_PLAIN_HERTZ = 1e5  # A smaller plain number was probably meant in MHz or GHz.
_LARGEST = 1e30  # A larger number is no real quantity, and could overflow.

Unit = Literal["m", "cm", "mm", "wavelengths"]


def split_unit(value: Any) -> tuple[float, str]:
    """Return a positive number, and its unit in lower case if it has one."""
    found = re.fullmatch(rf"\s*(\+?{_NUMBER})\s*([a-z]*)\s*", str(value).lower())
    if not found or not 0 < float(found[1]) < _LARGEST:
        raise ValueError("give a positive number")
    return float(found[1]), found[2]


def _length(value: Any) -> float | str:
    number, unit = split_unit(value)
    if unit and unit not in METRES:
        raise ValueError("give wavelengths as a plain number, or a length in m, cm or mm")
    return f"{number!r}{unit}" if unit else number


def _hertz(value: Any) -> float:
    number, unit = split_unit(value)
    if (unit or "hz") not in _HERTZ or (not unit and number < _LEAST_PLAIN_HERTZ):
        raise ValueError("give it with its unit, as in 868MHz")
    return number * _HERTZ[unit or "hz"]


def _signed_hertz(value: Any) -> float:
    """Read a frequency that may be zero or negative. A plain number is in hertz."""
    found = re.fullmatch(
        rf"\s*([-+]?{_NUMBER})\s*([a-z]*)\s*", str(value).lower().replace("−", "-")
    )
    if not found or (found[2] or "hz") not in _HERTZ or not abs(float(found[1])) < _LARGEST:
        raise ValueError("give a frequency, as in 2.4MHz")
    return float(found[1]) * _HERTZ[found[2] or "hz"]


def _rate(value: Any) -> float:
    if not (rate := _signed_hertz(value)) > 0:
        raise ValueError("give a positive rate, as in 2.4MHz")
    return rate


def frequency_range(value: Any) -> tuple[float, float]:
    """Read two frequencies, from a pair or from a text such as 300Hz:4kHz."""
    ends = value.split(":") if isinstance(value, str) else value
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError("give two frequencies, as in 300Hz:4kHz")
    first, last = map(_signed_hertz, ends)
    has_units = [str(end).strip().lower().endswith("hz") for end in ends]
    if any(has_units) and any(
        hz and not has for hz, has in zip((first, last), has_units, strict=True)
    ):
        raise ValueError("give both ends with their units, as in 300Hz:4kHz")
    return first, last


def _band(value: Any) -> tuple[float, float]:
    low, high = frequency_range(value)
    if not low < high:
        raise ValueError("give the low end first, as in 300Hz:4kHz")
    return low, high


def _duration(value: Any) -> int | float:
    number, unit = split_unit(str(value).replace("µ", "u").replace("μ", "u"))
    if unit in _SECONDS:
        return number * _SECONDS[unit]
    if unit or not number.is_integer():
        raise ValueError("give a whole number of snapshots, or a time such as 50ms")
    return int(number)


def _channels(value: Any) -> tuple[int, ...]:
    words = value.split(",") if isinstance(value, str) else value
    channels: list[int] = []
    for word in words if isinstance(words, list | tuple) else [words]:
        if not (found := re.fullmatch(r"\s*(\d{1,4})(?:-(\d{1,4}))?\s*", str(word))):
            raise ValueError("give numbers counted from 0, as in 1-4 or 0,2,3")
        first, last = int(found[1]), int(found[2] or found[1])
        channels += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    if len(set(channels)) < max(len(channels), 2):
        raise ValueError("give at least two channels, and each only once")
    return tuple(channels)


def hertz_text(hertz: float) -> str:
    """Return a frequency as an option takes it, such as 2.4GHz."""
    for unit, size in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if abs(hertz) >= size:
            return f"{hertz / size:.8g}{unit}"
    return f"{hertz:.8g}Hz"


Length = Annotated[Any, PlainValidator(_length)]
"""Wavelengths as a number, or text with a unit."""

Duration = Annotated[Any, PlainValidator(_duration)]
"""Snapshots as an int, or seconds as a float."""

Frequency = Annotated[Any, PlainValidator(_hertz)]
Rate = Annotated[Any, PlainValidator(_rate)]
Band = Annotated[Any, PlainValidator(_band)]
Channels = Annotated[Any, PlainValidator(_channels)]
