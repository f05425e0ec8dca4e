"""A folder of named array sets: a run's checkpoints, or the trained networks."""

import os
from pathlib import Path

import numpy as np

from aps_cli.formats.files import write_files
from aps_cli.formats.npy import npz_bytes
from aps_cli.types import Real

_FORMAT_VERSION = 1


class ArrayStore:
    def __init__(self, folder: Path | None, fresh: bool = False, read_only: bool = False) -> None:
        """Open a store in this folder. Without a folder, the store keeps nothing.

        A fresh store loads only what it has saved itself.
        """
        self._folder = folder
        self._fresh = fresh
        self._read_only = read_only
        self._unwritten: dict[str, dict[str, Real]] = {}
        self._saved: set[str] = set()
        self.damaged = 0

    def load(self, name: str) -> dict[str, Real] | None:
        if self._folder is None or name in self._unwritten:
            return self._unwritten.get(name)
        path = self._folder / f"{name}.npz"
        if (self._fresh and name not in self._saved) or not path.exists():
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)  # the zip's checksums catch changed bytes
            contents = list(arrays.pop("contents"))
            if arrays.pop("format_version") == _FORMAT_VERSION and contents == [name, *arrays]:
                return arrays
        except Exception:  # damage shows as many kinds of error
            pass
        self.damaged += 1
        return None

    def save(self, name: str, arrays: dict[str, Real]) -> None:
        if self._folder is None:
            return
        if self._read_only:
            self._unwritten[name] = arrays
            return
        labels = {
            "format_version": np.array(_FORMAT_VERSION),
            "contents": np.array([name, *arrays]),
        }
        write_files({self._folder / f"{name}.npz": npz_bytes(arrays | labels)})
        self._saved.add(name)


def network_store(fresh: bool = False, read_only: bool = False) -> ArrayStore:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return ArrayStore(cache / "aps" / "networks", fresh, read_only)
