"""Turns lengths with a unit into wavelengths."""

from dataclasses import dataclass

from aps_cli.errors import InputError
from aps_cli.units import METRES, SPEED_OF_LIGHT, split_unit

_SHORTEST, _LONGEST = 1e-3, 100  # wavelengths, of a spacing or a radius
_SPEED_OF_SOUND = 343  # metres a second, in air


@dataclass(frozen=True)
class Wave:
    frequency_hz: float | None
    speed: float | None = None  # in metres a second, unless it is that of light

    def wavelengths_in(self, unit: str | None) -> float:
        """Return how many wavelengths this unit holds. A plain number is in wavelengths already."""
        if unit not in METRES:
            return 1.0
        if not self.frequency_hz:
            raise InputError(
                f"Lengths in {unit} need the frequency. Give it, as in --frequency 868MHz."
            )
        return float(METRES[unit] * self.frequency_hz / (self.speed or SPEED_OF_LIGHT))

    def length(self, name: str, given: float | str) -> float:
        """Return the option of this name in wavelengths."""
        number, unit = split_unit(given)
        length = number * self.wavelengths_in(unit)
        self.check_size(f"The {name} is", length, unit)
        if not _SHORTEST <= length <= _LONGEST:
            raise InputError(
                f"The {name} is {length:.3g} wavelengths, outside {_SHORTEST} to {_LONGEST}. Check "
                f"its unit, as in --{name} 62.5mm --frequency 2.4GHz."
            )
        return length

    def check_size(self, subject: str, wavelengths: float, unit: str | None) -> None:
        """Refuse a length that is far too small for light, but would suit sound."""
        as_sound = wavelengths * SPEED_OF_LIGHT / _SPEED_OF_SOUND
        is_tiny = unit in METRES and 0 < wavelengths < _SHORTEST
        if is_tiny and not self.speed and _SHORTEST <= as_sound <= _LONGEST:
            raise InputError(
                f"{subject} only {wavelengths:.2g} wavelengths at the speed of light. For sound, "
                f"give --speed {_SPEED_OF_SOUND} in air, or --speed 1500 in water."
            )
