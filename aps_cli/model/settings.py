"""The base of all validated settings, and the field types that they share."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


class Settings(BaseModel):
    """Immutable and strict: unknown keys, NaN and text in place of numbers are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def as_pair(value: Any) -> Any:
    """Let one number stand for both members of a pair."""
    if isinstance(value, list | tuple):
        if len(value) != 2:
            raise ValueError("give two numbers, as in [1, 5], or one")
        return tuple(value)
    return (value, value)


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("give the range as [low, high]")
    return pair


Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1, le=10**12)]
Positive = Annotated[float, Field(ge=1e-30, le=1e30)]
NonNegative = Annotated[float, Field(ge=0, le=1e30)]
PAIR = BeforeValidator(as_pair)
ORDERED = AfterValidator(_ordered)

_Azimuth = Annotated[float, Field(ge=-180, le=180)]
_Elevation = Annotated[float, Field(ge=-90, le=90)]
AzimuthRange = Annotated[tuple[_Azimuth, _Azimuth], PAIR, ORDERED]
ElevationRange = Annotated[tuple[_Elevation, _Elevation], PAIR, ORDERED]
