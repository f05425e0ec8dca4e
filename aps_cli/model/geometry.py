"""The settings that describe an array and its grid, in scenarios and on the command line."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from aps_cli.errors import InputError
from aps_cli.model.array import MAX_ANTENNAS, AntennaArray
from aps_cli.model.settings import PAIR, Whole
from aps_cli.model.types import Real


def _split_product(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if not re.fullmatch(r"\d{1,9}( *[xX×] *\d{1,9})?", value):
        raise ValueError("give whole numbers, as in 8x4")
    numbers = [int(number) for number in re.findall(r"\d+", value)]
    return numbers if len(numbers) == 2 else numbers[0]


def _two_numbers(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        raise ValueError("give rows and columns, as in 8x4")
    return value


_PRODUCT = BeforeValidator(_split_product)
_Side = Annotated[Whole, Field(ge=1, le=MAX_ANTENNAS)]
_Points = Annotated[Whole, Field(ge=2, le=100_000)]

Antennas = Annotated[Whole, Field(ge=2, le=MAX_ANTENNAS)]
Spacing = Annotated[float, Field(ge=1e-3, le=100)]
Panel = Annotated[tuple[_Side, _Side], PAIR, BeforeValidator(_two_numbers), _PRODUCT]
Points = Annotated[tuple[_Points, _Points], PAIR, _PRODUCT]
Gigahertz = Annotated[float, Field(gt=0, le=1e4)]

DEFAULT_SPACING = 0.5


def build_array(
    antennas: int | None,
    spacing: float | None,
    panel: tuple[int, int] | None,
    positions: Real | None,
    normalize: bool = False,
) -> AntennaArray | None:
    """The array that these settings describe, or None if they leave its size open."""
    if positions is not None:
        if panel or spacing:
            raise InputError("Positions fix the whole array. Leave out the panel and the spacing.")
        array = AntennaArray(positions, normalize)
    elif shape := panel or (antennas and (1, antennas)):
        array = AntennaArray.panel(*shape, spacing or DEFAULT_SPACING, normalize)
    else:
        return None
    if antennas and antennas != array.antennas:
        raise InputError(
            f"The array has {array.antennas} antennas, not {antennas}. Leave that out."
        )
    return array
