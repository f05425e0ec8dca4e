"""Real and imaginary parts that are stored apart, told by their names."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from aps_cli.types import AnyArray, Complex

_PART = re.compile(r"(?<![a-z])(?:(re|real|i|inphase)|im|imag|imaginary|q|quadrature)(?![a-z])")


def part_of(name: str) -> tuple[str, bool] | None:
    """Return the name without its `re` or `im`, and whether it is the real part.

    Return None if the name contains neither.
    """
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower()
    found = list(_PART.finditer(name))
    if not found:
        return None
    # A word says more than the letter I, which may well be an index.
    part = max(found, key=lambda each: len(each[0]))
    return name[: part.start()] + name[part.end() :], bool(part[1])


def pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """Return the places of each real part and of its imaginary part.

    Equal names pair up in turn. Names that differ only in their numbers come in the order of those
    numbers.
    """
    places: dict[tuple[str, bool], list[int]] = defaultdict(list)
    for place, name in enumerate(names):
        if part := part_of(name):
            places[part].append(place)
    found = sorted(
        pair
        for (rest, is_real), own in places.items()
        if is_real
        for pair in zip(own, places.get((rest, False), []), strict=False)
    )
    numbers = {pair: [*map(int, re.findall(r"\d{1,9}", names[pair[0]]))] for pair in found}
    stems = {re.sub(r"\d+", "", names[real]) for real, _ in found}
    return sorted(found, key=numbers.__getitem__) if len(stems) == 1 else found


def joined(real: AnyArray, imaginary: AnyArray) -> Complex:
    values = np.array(real, dtype=complex)
    values.imag = imaginary.real
    return values


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "iufc" or _fields(dtype) is not None


def as_numbers(values: AnyArray) -> AnyArray:
    """Turn records of a real and an imaginary part into complex numbers."""
    names = _fields(values.dtype)
    return joined(values[names[0]], values[names[1]]) if names else values


def _fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = dtype.names or ()
    if len(names) != 2 or any(dtype[name].kind not in "iuf" for name in names):
        return None
    lower = [name.lower() for name in names]
    found = pairs(
        [{"r": "re", "i": "im"}[n] for n in lower] if sorted(lower) == ["i", "r"] else names
    )
    return (names[found[0][0]], names[found[0][1]]) if found else None
