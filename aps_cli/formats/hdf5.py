"""HDF5, also as MATLAB and Octave write it."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aps_cli.formats.contents import Contents, Variable
from aps_cli.formats.matlab import NUMERIC_CLASS

_HDF5 = b"\x89HDF\r\n\x1a\n"


def read(path: Path, start: bytes) -> Contents | None:
    if _HDF5 in (start[:8], start[512:520]) or start.startswith(b"MATLAB 7.3"):
        return Contents(_hdf5_variables(path, is_matlab=start.startswith(b"MATLAB")))
    return None


def _hdf5_variables(path: Path, is_matlab: bool) -> dict[str, Variable]:
    import h5py

    def read(name: str) -> Any:
        with h5py.File(path, "r") as file:
            dataset = file[name]
            values = dataset[()]
            # MATLAB and Octave store columns first. Left so, a covariance would be conjugated.
            columns_first = is_matlab or "MATLAB_class" in dataset.attrs
            columns_first |= "OCTAVE_NEW_FORMAT" in dataset.parent.attrs
        values = values["real"] + 1j * values["imag"] if values.dtype.names else values
        return values.T if columns_first else values

    variables = {}

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
            return
        kind = np.bytes_(item.attrs.get("MATLAB_class", b"double")).decode()
        is_numeric = item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")
        if is_numeric and NUMERIC_CLASS.fullmatch(kind) and not item.external:
            variables[name] = Variable(item.shape, partial(read, name))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return variables
