"""The file of receivers' gains that `aps calibrate` writes."""

from pathlib import Path

import numpy as np

from aps_cli.errors import InputError
from aps_cli.formats.files import reading
from aps_cli.formats.records import csv_text
from aps_cli.formats.table import open_contents
from aps_cli.inputs.patterns import named_arrays
from aps_cli.types import AnyArray, Complex

FORMAT_VERSION = 1
_COLUMNS = ("antenna", "gain_db", "phase_deg", "format_version")
_LARGEST_DB = 300  # Larger gains are no real ones, and would overflow.


def gains_bytes(gains: Complex) -> bytes:
    rows = (
        (antenna, 20 * np.log10(abs(gain)), np.angle(gain, deg=True), FORMAT_VERSION)
        for antenna, gain in enumerate(gains)
    )
    return csv_text(_COLUMNS, rows).encode()


def read_calibration(path: Path) -> Complex:
    """Read a calibration file, or one complex gain for each antenna in any format."""
    with reading(path):
        contents = open_contents(path)
        columns = {name: each.real for name, each in named_arrays(contents).items()}
        if np.any(columns.get("format_version", 0) > FORMAT_VERSION):
            raise InputError("It has a newer format version. Upgrade aps.")
        if "phase_deg" not in columns:
            return as_gains(contents.choose(None).load())
        phases = columns["phase_deg"].ravel()
        decibels = columns.get("gain_db", 0 * phases).ravel()
        decibels = np.where(np.abs(decibels) < _LARGEST_DB, decibels, np.nan)
        numbers = columns.get("antenna", np.arange(len(phases))).ravel()
        if not np.all(np.diff(np.sort(numbers)) == 1):
            raise InputError("An antenna is missing or repeated. Give each one row.")
        return as_gains(
            (10 ** (decibels / 20) * np.exp(1j * np.radians(phases)))[np.argsort(numbers)]
        )


def as_gains(values: AnyArray) -> Complex:
    gains = np.squeeze(values).astype(complex)
    if gains.ndim != 1 or not np.all(np.isfinite(gains) & (np.abs(gains) > 1e-20)):
        raise InputError(
            "Give one finite, nonzero complex gain for each antenna, or the file of `aps "
            "calibrate`."
        )
    return gains
