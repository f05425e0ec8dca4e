"""The size of the array's errors, in the units that engineers use."""

import math
from dataclasses import dataclass
from typing import Literal, Self

from aps_cli.likelihood.error_bars import FittedErrors

_DECIBELS_PER_NEPER = 20 / math.log(10)
# Errors of the size s put the share s² / N of a path's power into each sidelobe. Beyond these
# sizes, for arrays of up to 16 antennas, wrong paths fit about as well as the true ones.
_LARGEST_PHASE_DEG, _LARGEST_GAIN_DB = 18, 5


@dataclass(frozen=True, kw_only=True)
class ArrayError:
    """The standard deviations of the errors that `auto` has found in the array's response.

    The kind is "gains" if each receiver has one error for all directions. It is "responses" if the
    errors depend on the direction, as those of coupling or of wrong positions do.
    """

    kind: Literal["gains", "responses"]
    phase_deg: float
    gain_db: float

    @classmethod
    def of(cls, errors: FittedErrors) -> Self:
        return cls(
            kind="responses" if errors.gains is None else "gains",
            phase_deg=math.degrees(errors.sizes[1]),
            gain_db=float(_DECIBELS_PER_NEPER * errors.sizes[0]),
        )

    def __str__(self) -> str:
        return f"{self.phase_deg:.2g}° in phase and {self.gain_db:.2g} dB in gain"


def is_too_large(error: ArrayError, antennas: int) -> bool:
    """A larger array bears larger errors, but only up to twice the size."""
    size = max(error.phase_deg / _LARGEST_PHASE_DEG, error.gain_db / _LARGEST_GAIN_DB)
    return size > min(max(math.sqrt(antennas / 16), 1), 2)


TOO_LARGE = (
    "The array's errors are too large to be told from the paths. The array may be uncalibrated "
    "(see `aps calibrate`), the paths coherent (--coherent), or the geometry or --order wrong. "
    "Do not trust the spectrum."
)


def describe(errors: list[ArrayError | None]) -> str | None:
    """Return the note about the errors of one user, or about those of a stack's users."""
    found = sorted(filter(None, errors), key=lambda error: error.phase_deg)
    if not found:
        return None
    typical = found[len(found) // 2]
    where = "the same in all directions" if typical.kind == "gains" else "varying with direction"
    users = f" for {len(found)} of {len(errors)} users" if len(errors) > 1 else ""
    return (
        f"Array errors{users}: about {typical}, {where}. They were fitted, and the standard errors "
        "include them."
    )
