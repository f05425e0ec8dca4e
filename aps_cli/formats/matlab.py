"""MATLAB's .mat before version 7.3, which is HDF5."""

import re
from functools import partial
from pathlib import Path
from typing import Any

from aps_cli.formats.contents import Contents, Variable

NUMERIC_CLASS = re.compile(r"double|single|u?int\d+")


def read(path: Path, start: bytes) -> Contents | None:
    if start.startswith(b"MATLAB 5") or start[124:128] in (b"\0\1IM", b"\1\0MI"):
        return Contents(_matlab_variables(path))
    return None


def _matlab_variables(path: Path) -> dict[str, Variable]:
    from scipy.io import loadmat, whosmat

    def read(name: str) -> Any:
        return loadmat(path, appendmat=False, variable_names=[name])[name]

    return {
        name: Variable(shape, partial(read, name))
        for name, shape, kind in whosmat(path, appendmat=False)
        if NUMERIC_CLASS.fullmatch(kind)
    }
