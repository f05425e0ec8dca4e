"""From the options that describe an array to the array."""

from aps_cli.errors import InputError
from aps_cli.model.array import AntennaArray
from aps_cli.types import Real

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
