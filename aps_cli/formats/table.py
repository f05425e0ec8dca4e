"""The one table of formats. A file's format is told by its content."""

from collections.abc import Callable
from pathlib import Path

from aps_cli.errors import InputError
from aps_cli.formats import hdf5, matlab, npy, octave, sigmf, text
from aps_cli.formats.contents import Contents, damage_reported

Reader = Callable[[Path, bytes], Contents | None]
"""Gets a file and its first bytes, and returns None if the format is not its own."""

READERS: tuple[Reader, ...] = (sigmf.read, npy.read, hdf5.read, matlab.read, octave.read)


def open_contents(path: Path, narrowest: int | None = None) -> Contents:
    """What no reader claims is a table of text, refused unread if both sides pass `narrowest`."""
    with path.open("rb") as file:
        start = file.read(4096)
    if not start:
        raise InputError("It is empty. Save or copy it again.")
    with damage_reported():
        for read in READERS:
            if contents := read(path, start):
                return contents
    if start.startswith(b"\x1f\x8b"):
        raise InputError("It is compressed with gzip. Unpack it first.")
    return text.read(path, narrowest)
