"""SigMF: a recording of several channels, a collection of recordings, or an archive of either."""

import json
import re
import tarfile
import weakref
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from aps_cli.errors import InputError, about
from aps_cli.formats.contents import Contents, Variable, Window
from aps_cli.types import AnyArray

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_DATATYPE = re.compile(r"([rc])(f32|f64|[iu]32|[iu]16|[iu]8)(_le|_be)?")
_MOST_METADATA = 100_000_000  # bytes


def read(path: Path, start: bytes) -> Contents | None:
    """Samples have no signature, so this is the one format that is told by its name."""
    if path.suffix.lower() in (_META, _DATA, _COLLECTION):
        files = _Files(path.parent)
        name = path.stem + _META if path.suffix.lower() == _DATA else path.name
    elif ".sigmf" in path.suffixes or start[257:262] == b"ustar":
        files = _Files(path)
        name = files.entry()
    else:
        return None
    names = [name]
    if name.lower().endswith(_COLLECTION):
        streams = files.json(name)["collection"].get("core:streams") or []
        names = [each["name"] if isinstance(each, dict) else each[0] for each in streams]
        names = [each.removesuffix(_META) + _META for each in names]
        if not names or len(set(names)) < len(names):
            raise InputError("Its core:streams must name one recording for each antenna.")
    return _contents([_recording(files, each) for each in names])


class _Files:
    """Those of a folder or of an archive, by their bare names. They stay open for the blocks."""

    def __init__(self, place: Path) -> None:
        self._place, self._stack = place, ExitStack()
        weakref.finalize(self, self._stack.close)
        self._opened: dict[str, IO[bytes]] = {}
        self._members: dict[str, tuple[int, Callable[[], Any]]] = {}
        if place.is_dir():
            return
        found: list[tuple[str, int, Callable[[], Any]]]
        if tarfile.is_tarfile(place):
            tar = self._stack.enter_context(tarfile.open(place))  # noqa: SIM115
            found = [(m.name, m.size, partial(tar.extractfile, m)) for m in tar if m.isfile()]
        else:
            archive = self._stack.enter_context(zipfile.ZipFile(place))
            found = [
                (m.filename, m.file_size, partial(archive.open, m)) for m in archive.infolist()
            ]
        for name, size, opener in found:
            bare = PurePosixPath(name).name
            if bare in self._members and ".sigmf-" in bare:
                raise InputError(f"It holds {bare} twice. Unpack it, and give one recording.")
            if not bare.startswith("._"):  # what macOS adds
                self._members[bare] = size, opener

    def entry(self) -> str:
        """An archive's collection, or its only recording."""
        for suffix in (_COLLECTION, _META):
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
        if name not in self._opened:
            self._opened[name] = self._stack.enter_context(self._members[name][1]())
        self._opened[name].seek(offset)
        return self._opened[name].read(count)

    def json(self, name: str) -> Any:
        return json.loads(self.read(name, 0, min(self.size(name), _MOST_METADATA)))


@dataclass(frozen=True)
class _Recording:
    files: _Files
    dataset: str
    number: np.dtype[Any]
    parts: int  # 2 for complex samples
    channels: int
    segments: list[tuple[int, int, int]]  # first sample, end, and the header bytes up to here
    frequencies: set[float]
    rate: object

    @property
    def samples(self) -> int:
        return self.segments[-1][1]

    def block(self, first: int, end: int) -> AnyArray:
        frame = self.number.itemsize * self.parts * self.channels
        raw = b"".join(
            self.files.read(self.dataset, headers + frame * max(first, low), frame * count)
            for low, high, headers in self.segments
            if (count := min(end, high) - max(first, low)) > 0
        )
        values = np.frombuffer(raw, self.number).astype(float)
        if self.number.kind == "u":
            values -= 2 ** (8 * self.number.itemsize - 1)
        return (values.view(complex) if self.parts == 2 else values).reshape(-1, self.channels)


def _recording(files: _Files, name: str) -> _Recording:
    metadata = files.json(name)
    with about(name):
        fields, captures = metadata["global"], metadata.get("captures") or [{}]
        datatype = _DATATYPE.fullmatch(str(fields.get("core:datatype")))
        if not datatype or not (datatype[3] or datatype[2].endswith("8")):
            raise InputError("Its core:datatype is none of SigMF's. Give one like cf32_le.")
        order = ">" if datatype[3] == "_be" else "<"
        number = np.dtype(f"{order}{datatype[2][0]}{int(datatype[2][1:]) // 8}")
        parts, channels = 1 + (datatype[1] == "c"), int(fields.get("core:num_channels", 1))
        dataset = fields.get("core:dataset") or name[: -len(_META)] + _DATA
        headers = np.cumsum([int(each.get("core:header_bytes", 0)) for each in captures]).tolist()
        size = files.size(dataset) - headers[-1] - int(fields.get("core:trailing_bytes", 0))
        samples, rest = divmod(size, number.itemsize * parts * max(channels, 1))
        offset = int(fields.get("core:offset", 0))
        starts = [0, *(int(each["core:sample_start"]) - offset for each in captures[1:])]
        if rest or min(samples, channels) < 1 or (headers[-1] and max(starts) > samples):
            raise InputError(
                f"Its data are no whole number of samples of {channels} channel(s). They are "
                "truncated, or core:datatype or core:num_channels is wrong."
            )
    segments = list(zip(starts, [*starts[1:], samples], headers, strict=True))
    frequencies = {float(each["core:frequency"]) for each in captures if each.get("core:frequency")}
    segments = segments if headers[-1] else [(0, samples, 0)]
    rate = fields.get("core:sample_rate")
    return _Recording(files, dataset, number, parts, channels, segments, frequencies, rate)


def _contents(recordings: list[_Recording]) -> Contents:
    frequencies = sorted(set().union(*(each.frequencies for each in recordings)))
    if frequencies and not 0 < frequencies[-1] < 1.01 * frequencies[0]:
        raise InputError(
            f"It was recorded at frequencies from {frequencies[0] / 1e6:g} to "
            f"{frequencies[-1] / 1e6:g} MHz. Split it, so that each file has one."
        )
    if len({each.rate for each in recordings} - {None}) > 1:
        raise InputError("Its recordings differ in their sample rate. Record them together.")
    lengths = [each.samples for each in recordings]
    shape = min(lengths), sum(each.channels for each in recordings)
    if shape[1] < 2:
        raise InputError(
            "It has one channel. Give the .sigmf-collection of all antennas, or set "
            "core:num_channels."
        )

    def window(slices: Window) -> AnyArray:
        first, end, _ = slices[0].indices(shape[0])
        blocks = [each.block(first, end) for each in recordings]
        return (blocks[0] if len(blocks) == 1 else np.hstack(blocks))[:, slices[1]]

    uneven = f"The recordings differ in length. The first {shape[0]} samples of each are used."
    return Contents(
        {"": Variable(shape, lambda: window((slice(None), slice(None))), window)},
        warnings=[uneven] * (max(lengths) > min(lengths)),
        axes=("snapshot", "antenna"),
        frequency_hz=frequencies[0] if frequencies else None,
    )
