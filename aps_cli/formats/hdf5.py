"""HDF5, also as MATLAB 7.3 and Octave write it."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aps_cli.formats.contents import Contents, Variable, Window
from aps_cli.formats.matlab import NUMERIC_CLASS, field_key
from aps_cli.formats.parts import as_numbers, is_numeric
from aps_cli.types import AnyArray

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_OCTAVE_NUMBERS = re.compile(r"(float |complex |u?int\d+ )*(matrix|scalar)")
_Found = Iterator[tuple[str, Variable]]


def read(path: Path, start: bytes) -> Contents | None:
    if not (start.startswith(b"MATLAB 7.3") or _has_signature(path)):
        return None
    import h5py

    with h5py.File(path, "r") as file:
        return Contents(dict(_Walk(path, start.startswith(b"MATLAB")).group("", file)))


def _has_signature(path: Path) -> bool:
    """At the start, or after a user block of 512 bytes times a power of two."""
    with path.open("rb") as file:
        for offset in (0, *(512 << doubling for doubling in range(22))):
            file.seek(offset)
            if file.read(8) == _SIGNATURE:
                return True
    return False


class _Walk:
    def __init__(self, path: Path, is_matlab: bool) -> None:
        self._path, self._is_matlab = path, is_matlab
        self._seen: set[Any] = set()

    def group(self, key: str, group: Any) -> _Found:
        import h5py

        for name in group:
            # Links to other files are not followed, and MATLAB's own groups begin with #.
            if name[:1] == "#" or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item = group[name]
            if _holds_references(item) and "MATLAB_class" not in item.attrs:  # of a struct array
                for number, reference in enumerate(item[()].ravel(), start=1):
                    yield from self.item(
                        field_key(key, name, number, item.size), item.file[reference], True
                    )
            else:
                yield from self.item(f"{key}.{name}" if key else name, item, bool(key))

    def item(self, key: str, item: Any, is_nested: bool) -> _Found:
        import h5py

        kind = np.bytes_(item.attrs.get("MATLAB_class", b"")).decode()
        is_number = not kind or NUMERIC_CLASS.fullmatch(kind)
        if item.id in self._seen or "MATLAB_empty" in item.attrs:
            return
        self._seen.add(item.id)
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            yield from self._octave(key, item, is_nested)
        elif "MATLAB_sparse" in item.attrs:
            if is_number and "data" in item:
                rows = int(item.attrs["MATLAB_sparse"])
                yield key, _sparse(item["data"], item["ir"], item["jc"], rows, is_nested)
        elif isinstance(item, h5py.Group):
            yield from self.group(key, item) if kind in ("", "struct") else ()
        elif _holds_references(item):
            for number, reference in enumerate(item[()].ravel() if kind == "cell" else (), start=1):
                yield from self.item(f"{key}{{{number}}}", item.file[reference], True)
        elif is_number and isinstance(item, h5py.Dataset):
            yield from self._dataset(key, item, self._is_matlab or bool(kind), is_nested)

    def _octave(self, key: str, item: Any, is_nested: bool) -> _Found:
        kind, value = bytes(item["type"][()]).decode().strip("\0"), item.get("value")
        if kind == "cell":
            for name in set(value) - {"dims"}:
                yield from self.item(f"{key}{{{int(name[1:]) + 1}}}", value[name], True)
        elif kind.endswith("struct"):
            yield from self.group(key, value)
        elif kind in ("sparse matrix", "sparse complex matrix") and "data" in value:
            parts = value["data"], value["ridx"], value["cidx"], int(value["nr"][()])
            yield key, _sparse(*parts, is_nested)
        elif _OCTAVE_NUMBERS.fullmatch(kind) and "OCTAVE_EMPTY_MATRIX" not in value.attrs:
            yield from self._dataset(key, value, True, is_nested)

    def _dataset(self, key: str, dataset: Any, is_transposed: bool, is_nested: bool) -> _Found:
        """MATLAB and Octave store columns first. Left so, a covariance would be conjugated."""
        if dataset.shape is None or dataset.external or not is_numeric(dataset.dtype):
            return
        window = partial(
            _window,
            self._path,
            dataset.ref if dataset.name is None else dataset.name,
            is_transposed,
        )
        shape = dataset.shape[::-1] if is_transposed else dataset.shape
        yield key, Variable(shape, partial(window, ()), window, is_nested)


def _holds_references(item: Any) -> bool:
    import h5py

    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is h5py.Reference


def _window(path: Path, name: Any, is_transposed: bool, slices: Window) -> AnyArray:
    import h5py

    with h5py.File(path, "r") as file:
        values = as_numbers(np.asarray(file[name][slices[::-1] if is_transposed else slices]))
    return values.T if is_transposed else values


def _sparse(values: Any, rows: Any, starts: Any, height: int, is_nested: bool) -> Variable:
    numbers, index, ends = as_numbers(values[()]).ravel(), rows[()].ravel(), starts[()].ravel()

    def dense() -> AnyArray:
        matrix = np.zeros((height, len(ends) - 1), dtype=numbers.dtype)
        columns = np.searchsorted(ends, np.arange(len(index)), side="right") - 1
        matrix[index, columns] = numbers
        return matrix

    return Variable((height, len(ends) - 1), dense, is_nested=is_nested)
