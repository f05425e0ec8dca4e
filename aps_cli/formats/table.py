"""The one table of formats. A file's format is told by its content, not by its name."""

from collections.abc import Callable
from pathlib import Path

from aps_cli.errors import InputError
from aps_cli.formats import hdf5, matlab, npy, octave, text
from aps_cli.formats.contents import Contents, damage_reported

Reader = Callable[[Path, bytes], Contents | None]
"""Gets a file and its first bytes, and returns None if the format is not its own."""

READERS: tuple[Reader, ...] = (npy.read, hdf5.read, matlab.read, octave.read)


def open_contents(path: Path) -> Contents:
    """What no reader claims is taken for a table of text."""
    with path.open("rb") as file:
        start = file.read(4096)
    if not start:
        raise InputError("It is empty. Save or copy it again.")
    with damage_reported():
        for read in READERS:
            if contents := read(path, start):
                return contents
    return text.read(path)
