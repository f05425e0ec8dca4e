"""Estimated spectra and covariances in the format that a file name asks for."""

import io
from pathlib import Path

import numpy as np

from aps_cli.formats.files import check_output
from aps_cli.formats.records import csv_text
from aps_cli.inputs.data import as_path
from aps_cli.inputs.datasets import ANGLE_NAMES
from aps_cli.model.grid import Grid
from aps_cli.options import DATA_OPTIONS, Data, Options
from aps_cli.types import AnyArray, Complex, Real

PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
SUFFIXES = (".csv", ".npy", ".mat")


def check_target(
    path: Path | None, suffixes: tuple[str, ...], data: Data, options: Options
) -> None:
    if path:
        inputs = [data, *(getattr(options, name) for name in DATA_OPTIONS)]
        check_output(path, suffixes, *map(as_path, inputs))


def spectra_bytes(suffix: str, grid: Grid, power: Real) -> bytes:
    """`power` has the grid's shape, after an axis of users if it is a stack."""
    names = ANGLE_NAMES[len(grid.axes)]
    if suffix != ".csv":
        angles = {name: axis.angles_deg for name, axis in zip(names, grid.axes, strict=True)}
        return _binary(suffix, {"power": power} | angles)
    first = 0 if power.ndim > len(names) else 1
    rows = (
        (user, *angles, value)[first:]
        for user, spectrum in enumerate(power.reshape(-1, grid.size))
        for angles, value in zip(grid.angles_deg, spectrum, strict=True)
    )
    return csv_text(("user", *names, "power")[first:], rows).encode()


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
