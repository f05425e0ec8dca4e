"""The numeric arrays in a file. The format is told by the content, not by the name."""

import math
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from aps_cli.errors import InputError, suggest
from aps_cli.files.access import read_text
from aps_cli.files.numeric_text import Table, as_matrix, parse_table
from aps_cli.model.types import AnyArray

MAX_NUMBERS = 50_000_000
MAX_TEXT_MB = 200
_HDF5 = b"\x89HDF\r\n\x1a\n"
_NO_PICKLES = "It holds pickled objects, which can run code. Save plain numbers with numpy.save."
_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+")


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    read: Callable[[], Any]

    def load(self) -> AnyArray:
        if math.prod(self.shape) > MAX_NUMBERS:
            raise InputError(
                f"It holds {math.prod(self.shape):,} numbers, above the limit of {MAX_NUMBERS:,}. "
                "Split it, or save the covariance in place of the snapshots."
            )
        with _damage():
            return np.asarray(self.read())


@dataclass(frozen=True)
class Contents:
    variables: dict[str, Variable]
    table: Table | None = None  # if the file is plain text
    notes: list[str] = field(default_factory=list)

    def choose(self, key: str | None) -> AnyArray:
        """The named variable, or the only matrix."""
        names = [name for name in self.variables if name]
        if key is not None:
            if key not in names:
                hint = suggest(key, names) if names else "Leave out --key."
                raise InputError(f"It has no numeric variable '{key}'. {hint}")
            return self.variables[key].load()
        if not self.variables:
            raise InputError("It holds no numeric array. Save one outside any struct or cell.")
        long_axes = {name: sum(n > 1 for n in v.shape) for name, v in self.variables.items()}
        best = [name for name, n in long_axes.items() if n >= min(2, max(long_axes.values()))]
        if len(best) > 1:
            raise InputError(f"It holds several variables: {', '.join(best)}. Pick one with --key.")
        if best[0]:
            self.notes.append(f"Took the variable '{best[0]}'.")
        return self.variables[best[0]].load()


@contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a broken file
        raise InputError(f"It is truncated or damaged ({error}). Save or copy it again.") from None


def open_contents(path: Path) -> Contents:
    with path.open("rb") as file:
        start = file.read(520)
    if not start:
        raise InputError("It is empty. Save or copy it again.")
    if re.match(rb"\x80[\x02-\x05]", start):
        raise InputError(_NO_PICKLES)
    with _damage():
        if start.startswith(b"\x93NUMPY"):
            with path.open("rb") as file:
                shape = _npy_shape(file)
            if shape is None:
                raise InputError("It holds text or records. Save an array of plain numbers.")
            return Contents({"": Variable(shape, partial(np.load, path, allow_pickle=False))})
        if start.startswith(b"PK\x03\x04"):
            return Contents(_npz_variables(path))
        if _HDF5 in (start[:8], start[512:]) or start.startswith(b"MATLAB 7.3"):
            return Contents(_hdf5_variables(path, is_matlab=start.startswith(b"MATLAB")))
        if start.startswith(b"MATLAB 5") or start[124:128] in (b"\0\1IM", b"\1\0MI"):
            return Contents(_matlab_variables(path))
    text = read_text(path, MAX_TEXT_MB, fallback_encoding="cp1252")
    if re.search(r"^# name: .*\n# type: ", text, re.MULTILINE):
        return Contents(_octave_variables(text))
    table = parse_table(text)
    notes: list[str] = []
    return Contents(
        {"": Variable(table.values.shape, partial(as_matrix, table, notes))}, table, notes
    )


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


def _matlab_variables(path: Path) -> dict[str, Variable]:
    from scipy.io import loadmat, whosmat

    def read(name: str) -> Any:
        return loadmat(path, appendmat=False, variable_names=[name])[name]

    return {
        name: Variable(shape, partial(read, name))
        for name, shape, kind in whosmat(path, appendmat=False)
        if _MATLAB_NUMBERS.fullmatch(kind)
    }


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
        if is_numeric and _MATLAB_NUMBERS.fullmatch(kind) and not item.external:
            variables[name] = Variable(item.shape, partial(read, name))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return variables


def _octave_variables(text: str) -> dict[str, Variable]:
    def read(body: str, shape: tuple[int, ...], is_flat: bool) -> Any:
        values = parse_table(body).values
        return values[:, 0].reshape(shape, order="F") if is_flat else values.reshape(shape)

    variables = {}
    for section in re.split(r"^# name: ", text, flags=re.MULTILINE)[1:]:
        found = re.match(
            r"(.*)\n# type: (?:float |complex |u?int\d+ )*matrix\s*\n"
            r"(?:# rows: (\d+)\s*\n# columns: (\d+)|# ndims: \d+\s*\n([\d ]+))",
            section,
        )
        if found:
            name, rows, columns, dimensions = found.groups()
            shape = tuple(map(int, dimensions.split() if dimensions else (rows, columns)))
            body = section[found.end() :]
            variables[name.strip()] = Variable(shape, partial(read, body, shape, bool(dimensions)))
    return variables
