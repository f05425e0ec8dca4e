"""Files of an element's gains, and of an array's measured responses."""

import math
import re
from pathlib import Path

import numpy as np

from aps_cli.errors import InputError
from aps_cli.formats.contents import Contents
from aps_cli.formats.files import reading
from aps_cli.formats.parts import joined, pairs
from aps_cli.formats.table import open_contents
from aps_cli.model.patterns import GainTable, Manifold
from aps_cli.types import AnyArray, Real

_ANGLES = ("azimuth_deg", "elevation_deg")
_LEAST_LIKENESS = 0.5


def named_arrays(contents: Contents) -> dict[str, AnyArray]:
    """Return the columns of a table, or the variables of any other file."""
    if contents.table:
        # `Gain (dB)` and `gain_db (dB)` are gain_db, and `antenna (no.)` is antenna.
        words = [re.findall(r"[a-z]+", name.replace("d_b", "db")) for name in contents.table.header]
        names = ["_".join(each[: 1 if each[:1] == ["antenna"] else 2]) for each in words]
        return dict(zip(names, contents.table.values.T, strict=False))
    return {name: variable.load() for name, variable in contents.variables.items()}


def read_gains(path: Path) -> GainTable:
    with reading(path):
        arrays = named_arrays(open_contents(path))
        names = [name for name in ("gain_db", "gain_dbi", "gain") if name in arrays]
        if not names or not {"azimuth_deg", "angle_deg"} & arrays.keys():
            raise InputError("An element's table needs azimuth_deg and gain_db. Name them so.")
        gains = arrays[names[0]].real
        if names[0] == "gain":
            if gains.min() < 0:
                raise InputError("A linear gain cannot be negative. Name decibels gain_db.")
            gains = 10 * np.log10(np.maximum(gains, 1e-30))
        gains = np.maximum(gains, np.nanmax(gains) - 100)
        return GainTable(*_on_axes(arrays, gains[None]))


def read_manifold(path: Path) -> Manifold:
    with reading(path):
        contents = open_contents(path)
        arrays = named_arrays(contents)
        if contents.table and (found := pairs(contents.table.header)):  # a direction in each row
            arrays["response"] = joined(*contents.table.values.T[np.transpose(found)])
        if "response" not in arrays or not {"azimuth_deg", "angle_deg"} & arrays.keys():
            raise InputError(
                "A manifold needs response (antennas × directions) and azimuth_deg. Name them so."
            )
        manifold = Manifold(*_on_axes(arrays, arrays["response"].astype(complex)))
        if not manifold.values.any() or manifold.least_likeness < _LEAST_LIKENESS:
            raise InputError(
                "Neighbouring responses have little in common, so they cannot be interpolated. "
                "Measure in finer steps, and check that response is antennas × directions."
            )
        return manifold


def _on_axes(arrays: dict[str, AnyArray], values: AnyArray) -> tuple[tuple[Real, ...], AnyArray]:
    """Arrange values on the axes of their angles, with their rows as the last axis.

    They may come as (rows, directions) or as (rows, azimuths, elevations).
    """
    arrays = {"azimuth_deg": arrays.get("angle_deg", np.empty(0))} | arrays
    angles = [arrays[name].real.astype(float).ravel() for name in _ANGLES if name in arrays]
    angles = [each for number, each in enumerate(angles) if not number or len(np.unique(each)) > 1]
    if not all(np.isfinite(each).all() for each in (values, *angles)):
        raise InputError("It holds NaN or infinity. Remove those directions.")
    sizes = tuple(map(len, angles))
    if len(sizes) == 2 and (values.shape[1:] == sizes or sizes[0] != sizes[1]):
        angles = [each.ravel() for each in np.meshgrid(*angles, indexing="ij")]
    count = len(angles[0])
    values = values.T if values.ndim == 2 and len(values) == count != values.shape[1] else values
    if math.prod(values.shape[1:]) != count or (
        values.ndim == 3 and len(set(sizes)) == 2 and values.shape[1:] != sizes
    ):
        raise InputError(
            f"It has {' × '.join(map(str, sizes))} angles, but values of shape {values.shape}. "
            "Give antennas × directions."
        )
    axes, places = zip(
        *(np.unique(each.round(6), return_inverse=True) for each in angles), strict=True
    )
    shape = tuple(map(len, axes))
    cells = np.ravel_multi_index(places, shape)
    if count < 2 or count != math.prod(shape) or len(np.unique(cells)) != count:
        raise InputError(
            "Some directions are missing or repeated. Give every azimuth once at each elevation."
        )
    if np.ptp(axes[0]) > 360 or np.abs(axes[1:]).max(initial=0) > 90:
        raise InputError("Give azimuths within one turn, and elevations from -90° to 90°.")
    if np.ptp(axes[0]) <= 2 * np.pi and shape[0] > 8:
        raise InputError("Its azimuths look like radians. Give degrees.")
    return axes, values.reshape(len(values), -1).T[np.argsort(cells)].reshape(*shape, -1)
