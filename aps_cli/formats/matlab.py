"""MATLAB's .mat of versions 4 to 7, through SciPy. Version 7.3 is HDF5."""

import re
import struct
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from aps_cli.formats.contents import Contents, Variable

NUMERIC_CLASS = re.compile(r"double|single|u?int\d+")


def read(path: Path, start: bytes) -> Contents | None:
    is_version_5 = start.startswith(b"MATLAB 5") or start[124:128] in (b"\0\1IM", b"\1\0MI")
    if not (is_version_5 or _is_version_4(start)):
        return None
    from scipy.io import matlab

    variables: dict[str, Variable] = {}
    with path.open("rb") as file:
        # One at a time, because SciPy cannot list a file that holds a string or a table.
        sources = [each for _, each in matlab.varmats_from_mat(file)] if is_version_5 else [path]
    for source in sources:
        try:
            listed = matlab.whosmat(source, appendmat=False)
        except TypeError:
            continue
        for name, shape, kind in listed:
            if kind in ("struct", "cell"):
                variables |= dict(_within(name, _load(source, name)))
            elif (kind == "sparse" or NUMERIC_CLASS.fullmatch(kind)) and name[:1].isalpha():
                variables[name] = Variable(shape, partial(_load_dense, source, name))
    return Contents(variables)


def _is_version_4(start: bytes) -> bool:
    """It has no signature, only five numbers and a name."""
    for order, machine in (("<", 0), (">", 1)) if len(start) > 21 else ():
        kind, _, _, is_complex, length = struct.unpack(f"{order}5I", start[:20])
        is_named = re.fullmatch(rb"\w+\0", start[20 : 20 + length])
        if kind // 100 == 10 * machine and is_complex < 2 and is_named:
            return True
    return False


def _load(source: Path | IO[bytes], name: str) -> Any:
    from scipy.io import loadmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the objects that are passed over
        return loadmat(source, appendmat=False, variable_names=[name])[name]


def _load_dense(source: Path | IO[bytes], name: str) -> Any:
    value = _load(source, name)
    return value.toarray() if hasattr(value, "toarray") else value


def _within(key: str, value: Any) -> Iterator[tuple[str, Variable]]:
    """The numeric arrays in structs and cells. Objects are subclasses of the array."""
    if hasattr(value, "toarray"):
        yield key, Variable(value.shape, value.toarray, is_nested=True)
    elif type(value) is not np.ndarray:
        return
    elif value.dtype.kind in "iufc":
        yield key, Variable.of(value, is_nested=True)
    elif value.dtype.hasobject:
        for number, item in enumerate(value.ravel(order="F"), start=1):
            for name in value.dtype.names or ():
                yield from _within(field_key(key, name, number, value.size), item[name])
            if not value.dtype.names:
                yield from _within(f"{key}{{{number}}}", item)


def field_key(key: str, name: str, number: int, count: int) -> str:
    return f"{key}.{name}" if count == 1 else f"{key}({number}).{name}"
