"""Whether an HDF5 dataset holds the numbers that it declares. HDF5 reads missing ones as zeros."""

import math
from pathlib import Path
from typing import Any

from aps_cli.errors import InputError
from aps_cli.formats.contents import MAX_NUMBERS

_MOST_NESTING = 8  # of virtual datasets


def check_storage(path: Path, name: Any, depth: int = 0) -> str | None:
    """Refuse a dataset of which most is missing. Return a warning if a smaller part is."""
    import h5py

    with h5py.File(path, "r") as file:
        dataset = file[name]
        if dataset.chunks and math.prod(dataset.chunks) > MAX_NUMBERS:
            raise InputError(
                f"Each of its chunks holds over {MAX_NUMBERS:,} numbers. Save it with smaller ones."
            )
        if dataset.is_virtual:
            stored = sum(_stored_in(path, each, depth) for each in dataset.virtual_sources())
            share = stored / max(dataset.size, 1)
        elif dataset.chunks:
            pairs = zip(dataset.shape, dataset.chunks, strict=True)
            share = dataset.id.get_num_chunks() / max(
                math.prod(-(-n // size) for n, size in pairs), 1
            )
        else:
            share = float(dataset.id.get_storage_size() > 0 or not dataset.size)
        said = (
            f"It declares the shape {dataset.shape}, but only {share:.0%} of that was ever written."
        )
    if share < 1 / 2:
        raise InputError(f"{said} Save the part that holds the data.")
    if share < 1:
        return f"{said} The rest counts as zeros, so the powers are too low. Save the written part."
    return None


def _stored_in(path: Path, source: Any, depth: int) -> int:
    """Return how many numbers one source of a virtual dataset provides."""
    if depth > _MOST_NESTING:
        raise InputError("Its virtual datasets refer to each other. Save the numbers themselves.")
    beside = path.parent / source.file_name
    places = (
        [path]
        if source.file_name == "."
        else [beside, path.parent / beside.name, Path(source.file_name)]
    )
    try:
        check_storage(next(each for each in places if each.is_file()), source.dset_name, depth + 1)
    except (StopIteration, KeyError, OSError):
        raise InputError(
            f"It is a virtual dataset, and its source '{source.dset_name}' in "
            f"{source.file_name} is missing. Put that file beside this one."
        ) from None
    return int(source.vspace.get_select_npoints())
