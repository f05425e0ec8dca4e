"""Estimated spectra and covariances in the format that a file name asks for."""

import io
from dataclasses import fields
from pathlib import Path

import numpy as np

from aps_cli.estimation.paths import SignalPath
from aps_cli.estimation.pipeline import Estimation
from aps_cli.formats.files import check_output
from aps_cli.formats.records import csv_text
from aps_cli.inputs.data import as_path
from aps_cli.inputs.datasets import ANGLE_NAMES
from aps_cli.options import DATA_OPTIONS, Data, Options
from aps_cli.types import AnyArray, Complex

PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
SUFFIXES = (".csv", ".npy", ".mat")


def check_target(
    path: Path | None, suffixes: tuple[str, ...], data: Data, options: Options
) -> None:
    if path:
        inputs = [data, options.element, *(getattr(options, name) for name in DATA_OPTIONS)]
        check_output(path, suffixes, *map(as_path, inputs))


def spectra_bytes(suffix: str, found: Estimation) -> bytes:
    """With two polarisations, their parts follow the total."""
    grid, is_stack = found.operator.grid, found.user_axis is not None
    names, power = ANGLE_NAMES[len(grid.axes)], np.array([user.power for user in found.users])
    columns = {"power": grid.total(power)}
    if grid.polarisations == 2:
        columns |= {"vertical": grid.parts(power)[:, 0], "horizontal": grid.parts(power)[:, 1]}
    if suffix != ".csv":
        angles = {name: axis.angles_deg for name, axis in zip(names, grid.axes, strict=True)}
        shape = (-1, *grid.shape) if is_stack else grid.shape
        return _binary(
            suffix, {name: each.reshape(shape) for name, each in columns.items()} | angles
        )
    rows = (
        (user, *angles, *values)[not is_stack :]
        for user, own in enumerate(np.stack(list(columns.values()), axis=2))
        for angles, values in zip(grid.angles_deg.tolist(), own.tolist(), strict=True)
    )
    return csv_text(("user", *names, *columns)[not is_stack :], rows).encode()


def paths_bytes(found: Estimation) -> bytes:
    is_stack, is_map = found.user_axis is not None, len(found.operator.grid.axes) == 2
    names = [each.name for each in fields(SignalPath) if is_map or "elevation" not in each.name]
    rows = (
        (number, *(getattr(path, name) for name in names))[not is_stack :]
        for number, user in enumerate(found.users)
        for path in user.paths
    )
    return csv_text(("user", *names)[not is_stack :], rows).encode()


def covariance_bytes(suffix: str, covariance: Complex) -> bytes:
    """CSV takes one matrix only."""
    if suffix != ".csv":
        return _binary(suffix, {"R": covariance})
    lines = (",".join(f"{z.real:.17g}{z.imag:+.17g}j" for z in row) for row in covariance)
    return "".join(f"{line}\n" for line in lines).encode()


def _binary(suffix: str, variables: dict[str, AnyArray]) -> bytes:
    """A .npy file holds the first variable alone."""
    buffer = io.BytesIO()
    if suffix == ".mat":
        from scipy.io import savemat

        savemat(buffer, variables)
    else:
        np.save(buffer, next(iter(variables.values())), allow_pickle=False)
    return buffer.getvalue()
