"""Files of spectra: priors, test sets, and what `aps estimate` writes."""

from pathlib import Path

import numpy as np

from aps_cli.errors import InputError
from aps_cli.formats.contents import Contents
from aps_cli.formats.files import reading
from aps_cli.formats.npy import npz_bytes
from aps_cli.formats.table import open_contents
from aps_cli.model.grid import Axis, Grid
from aps_cli.model.prior import Prior, as_dataset, resample
from aps_cli.types import AnyArray, Real

PRIOR_FORMAT_VERSION = 1
ANGLE_NAMES = {1: ("angle_deg",), 2: ("azimuth_deg", "elevation_deg")}


def prior_bytes(prior: Prior) -> bytes:
    names = ANGLE_NAMES[len(prior.grid.axes)]
    angles = {name: axis.angles_deg for name, axis in zip(names, prior.grid.axes, strict=True)}
    spectra = prior.spectra.reshape(-1, *prior.grid.shape)
    return npz_bytes({"format_version": np.array(PRIOR_FORMAT_VERSION), "power": spectra} | angles)


def read_spectra(path: Path, grid: Grid) -> Real:
    """(L, D) spectra of unit power on this grid. A bare array must already lie on it."""
    with reading(path):
        contents = open_contents(path)
        if gridded := gridded_spectra(contents):
            return resample(gridded.spectra, gridded.grid, grid)
        return as_dataset(contents.choose(None), grid)


def gridded_spectra(contents: Contents) -> Prior | None:
    """The spectra of a file that states their angles."""
    variables = contents.variables
    if "format_version" in variables:
        version = variables["format_version"].load()
        if version.size != 1 or version != PRIOR_FORMAT_VERSION:
            raise InputError(f"It has the unknown format version {version}. Upgrade aps.")
    for names in ANGLE_NAMES.values():
        if {"power", *names} <= variables.keys():
            grid = Grid(tuple(_axis(variables[name].load()) for name in names))
            return Prior(grid, as_dataset(variables["power"].load(), grid))
    if contents.table is None or contents.table.values.imag.any():
        return None
    values, header = contents.table.values.real, contents.table.header
    for names in ANGLE_NAMES.values():
        if set(names) <= set(header):
            return _from_columns(dict(zip(header, values.T, strict=True)), names)
    for rows in (values, values.T):  # no spectrum is a ramp from below zero, so that is the angles
        if len(rows) > 1 and rows[0, 0] < 0 and _is_even(rows[0]):
            grid = Grid((_axis(rows[0]),))
            return Prior(grid, as_dataset(rows[1:], grid))
    return None


def _from_columns(columns: dict[str, Real], names: tuple[str, ...]) -> Prior:
    """One row for each angle, or for each user and angle."""
    grid = Grid(tuple(_axis(np.unique(columns[name])) for name in names))
    keys = [columns[name] for name in ("user", *names) if name in columns]
    order = np.lexsort(keys[::-1])
    others = [name for name in columns if name and name not in ("user", *names)]
    powers = np.array(
        [columns[name][order] for name in (["power"] if "power" in others else others)]
    )
    angles = np.stack([columns[name][order] for name in names], axis=1)
    users, rest = divmod(len(order), grid.size)
    if rest or not np.allclose(angles, np.tile(grid.angles_deg, (users, 1)), atol=0.06):
        raise InputError("Some angles are missing or repeated. Give each spectrum the whole grid.")
    return Prior(grid, as_dataset(powers.reshape(-1, grid.size), grid))


def _is_even(angles: Real) -> bool:
    steps = np.diff(angles)
    return len(angles) > 1 and steps.min() > 0 and np.ptp(steps) < 0.25 * steps.mean()


def _axis(values: AnyArray) -> Axis:
    angles = values.real.ravel()
    if not _is_even(angles):
        raise InputError("Its angles must rise in even steps. Resample the spectra.")
    return Axis(float(angles[0]), float(angles[-1]), len(angles))
