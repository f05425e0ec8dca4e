"""Turns lengths with a unit into wavelengths."""

from dataclasses import dataclass

from aps_cli.errors import InputError
from aps_cli.units import METRES, SPEED_OF_LIGHT, split_unit

_SHORTEST, _LONGEST = 1e-3, 100  # wavelengths, of a spacing or a radius


@dataclass(frozen=True)
class Wave:
    frequency_hz: float | None

    def wavelengths_in(self, unit: str | None) -> float:
        """Return how many wavelengths this unit holds. A bare number is in wavelengths already."""
        if unit not in METRES:
            return 1.0
        if not self.frequency_hz:
            raise InputError(
                f"Lengths in {unit} need the frequency. Give it, as in --frequency 868MHz."
            )
        return float(METRES[unit] * self.frequency_hz / SPEED_OF_LIGHT)

    def length(self, name: str, given: float | str) -> float:
        """Return the option of this name in wavelengths."""
        number, unit = split_unit(given)
        length = number * self.wavelengths_in(unit)
        if not _SHORTEST <= length <= _LONGEST:
            raise InputError(
                f"The {name} is {length:.3g} wavelengths, outside {_SHORTEST} to {_LONGEST}. Check "
                f"its unit, as in --{name} 62.5mm --frequency 2.4GHz."
            )
        return length
