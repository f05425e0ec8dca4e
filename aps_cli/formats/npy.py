"""NumPy's .npy and .npz."""

import io
import re
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from aps_cli.errors import InputError
from aps_cli.formats.contents import Contents, Variable
from aps_cli.types import AnyArray

_NO_PICKLES = "It holds pickled objects, which can run code. Save plain numbers with numpy.save."


def read(path: Path, start: bytes) -> Contents | None:
    if re.match(rb"\x80[\x02-\x05]", start):
        raise InputError(_NO_PICKLES)
    if start.startswith(b"\x93NUMPY"):
        with path.open("rb") as file:
            shape = _npy_shape(file)
        if shape is None:
            raise InputError("It holds text or records. Save an array of plain numbers.")
        return Contents({"": Variable(shape, partial(np.load, path, allow_pickle=False))})
    return Contents(_npz_variables(path)) if start.startswith(b"PK\x03\x04") else None


def _npy_shape(file: IO[bytes]) -> tuple[int, ...] | None:
    """From the header alone; None if the array is not numeric."""
    npy = np.lib.format
    major, _ = npy.read_magic(file)
    shape, _, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(_NO_PICKLES)
    return shape if dtype.kind in "iufc" else None


def _npz_variables(path: Path) -> dict[str, Variable]:
    def read(name: str) -> Any:
        with np.load(path, allow_pickle=False) as archive:
            return archive[name]

    variables = {}
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if not members:
            raise InputError("It is a zip file without NumPy arrays. Export it as .csv or .npy.")
        for member in members:
            with archive.open(member) as file:
                if (shape := _npy_shape(file)) is not None:
                    variables[member[:-4]] = Variable(shape, partial(read, member))
    return variables


def npz_bytes(arrays: dict[str, AnyArray]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()
