"""The files of a SigMF recording, in a folder or in an archive."""

import json
import tarfile
import weakref
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from aps_cli.errors import InputError

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_MOST_METADATA = 100_000_000  # bytes


class Files:
    """The files of a folder or an archive, by their names alone. They stay open for reading."""

    def __init__(self, place: Path) -> None:
        self._place, self._stack = place, ExitStack()
        weakref.finalize(self, self._stack.close)
        self._opened: dict[str, IO[bytes]] = {}
        self._last_blocks: dict[str, tuple[int, bytes]] = {}
        self._members: dict[str, tuple[int, Callable[[], Any]]] = {}
        if place.is_dir():
            return
        found: list[tuple[str, int, Callable[[], Any]]]
        if tarfile.is_tarfile(place):
            tar = self._stack.enter_context(tarfile.open(place))  # noqa: SIM115
            found = [(m.name, m.size, partial(self._from_tar, m)) for m in tar if m.isfile()]
        else:
            archive = self._stack.enter_context(zipfile.ZipFile(place))
            found = [
                (m.filename, m.file_size, partial(archive.open, m)) for m in archive.infolist()
            ]
        for name, size, opener in found:
            file_name = PurePosixPath(name).name
            if file_name in self._members and ".sigmf-" in file_name:
                raise InputError(f"It holds {file_name} twice. Unpack it, and give one recording.")
            if not file_name.startswith("._"):  # what macOS adds
                self._members[file_name] = size, opener

    def _from_tar(self, member: tarfile.TarInfo) -> IO[bytes] | None:
        """Open the archive anew, so that the members of a compressed one never seek backward."""
        archive = self._stack.enter_context(tarfile.open(self._place))  # noqa: SIM115
        return archive.extractfile(member)

    def entry(self) -> str:
        """Return the name of an archive's collection, or else of its only recording."""
        for suffix in (COLLECTION, META):
            if len(names := [name for name in self._members if name.endswith(suffix)]) == 1:
                return names[0]
        raise InputError(
            f"The archive holds {len(names)} SigMF recordings, and no collection that orders "
            "them. Add a collection, or unpack it and give one recording."
        )

    def size(self, name: str) -> int:
        if (
            PurePosixPath(name).name == name
            and self._place.is_dir()
            and (self._place / name).is_file()
        ):
            self._members[name] = (
                (self._place / name).stat().st_size,
                partial((self._place / name).open, "rb"),
            )
        if name not in self._members:
            raise InputError(f"{name} is missing. Keep the files of a recording in one folder.")
        return self._members[name][0]

    def read(self, name: str, offset: int, count: int) -> bytes:
        """Read a block. The last one is kept, so that overlapping blocks need no backward seek."""
        if name not in self._opened:
            self._opened[name] = self._stack.enter_context(self._members[name][1]())
        start, last = self._last_blocks.get(name, (0, b""))
        if not start <= offset <= start + len(last):
            start, last = offset, b""
        known = last[offset - start :]
        self._opened[name].seek(offset + len(known))
        known += self._opened[name].read(max(count - len(known), 0))
        self._last_blocks[name] = offset, known
        return known[:count]

    def json(self, name: str) -> Any:
        return json.loads(self.read(name, 0, min(self.size(name), _MOST_METADATA)))
