"""Lists the numeric arrays of a MAT-file of version 5 to 7, without loading any of them.

SciPy loads a struct whole, even to list its fields. So this module walks the file's elements, and
cuts one array out as a small file of its own, which SciPy then reads. An element is a tag of a type
and a size, and then its bytes. An array is an element that holds further elements.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

_HEADER = 128  # bytes
_ARRAY, _COMPRESSED = 14, 15  # types of elements
_CELL, _STRUCT, _SPARSE, _LAST_NUMERIC = 1, 2, 5, 15  # classes of arrays
_LOGICAL = 0x200  # a flag of an array
_BYTES_AT_ONCE = 1 << 20
_LONGEST_NAMES = 1 << 24  # bytes
_BYTE_ORDER = slice(126, 128)  # The header has "IM" here if the file is little-endian.


@dataclass(frozen=True)
class Entry:
    key: str
    shape: tuple[int, ...]
    is_nested: bool
    top: int  # where its variable begins in the file
    start: int  # where its flags begin within that variable, once that is unpacked
    size: int  # in bytes


class _Reader:
    """Reads one variable forward, and unpacks it on the way if it is compressed."""

    def __init__(self, file: IO[bytes], top: int, order: str) -> None:
        file.seek(top)
        self._file, self.order, self.position = file, order, 0
        kind, self.size = struct.unpack(f"{order}II", file.read(8))
        self.following = top + 8 + self.size
        self._unpacker = zlib.decompressobj() if kind == _COMPRESSED else None
        self._wanted = 0  # the position from which the next read begins
        if self._unpacker:
            kind, self.size = struct.unpack(f"{order}II", self.read(8))
        self.is_array = kind == _ARRAY

    @property
    def at(self) -> int:
        return self._wanted

    def skip_to(self, position: int) -> None:
        """Move on without unpacking anything yet, so that a variable's last array costs nothing."""
        self._wanted = position

    def read(self, count: int) -> bytes:
        if self._unpacker is None:
            self._file.seek(self._wanted - self.position, io.SEEK_CUR)
            self.position = self._wanted
        while self.position < self._wanted:
            self._next(min(self._wanted - self.position, _BYTES_AT_ONCE))
        self._wanted += count
        parts = []
        while self.position < self._wanted:
            parts.append(self._next(min(self._wanted - self.position, _BYTES_AT_ONCE)))
        return b"".join(parts)

    def _next(self, most: int) -> bytes:
        if self._unpacker is None:
            content = packed = self._file.read(most)
        else:
            packed = self._unpacker.unconsumed_tail or self._file.read(_BYTES_AT_ONCE // 16)
            content = self._unpacker.decompress(packed, most)
        if not content and (not packed or (self._unpacker and self._unpacker.eof)):
            raise EOFError("it ends inside a variable")
        self.position += len(content)
        return content

    def small_element(self) -> bytes:
        """Read flags, dimensions or names. Up to four bytes may share their element's tag."""
        tag = self.read(8)
        first, size = struct.unpack(f"{self.order}II", tag)
        if first >> 16:  # The upper half of the first word then holds their count.
            return tag[4 : 4 + (first >> 16)]
        if size > _LONGEST_NAMES:
            raise ValueError("a name is far too long")
        return self.read(size + -size % 8)[:size]


def _byte_order(header: bytes) -> str:
    return "<" if header[_BYTE_ORDER] == b"IM" else ">"


def entries(path: Path) -> Iterator[Entry]:
    with path.open("rb") as file:
        order, top, end = _byte_order(file.read(_HEADER)), _HEADER, path.stat().st_size
        while top < end:
            reader = _Reader(file, top, order)
            if reader.following > end:
                raise EOFError("it ends inside a variable")
            if reader.is_array:
                yield from _within(reader, None, top, reader.size)
            top = reader.following


def _within(reader: _Reader, key: str | None, top: int, size: int) -> Iterator[Entry]:
    """Walk an array of this size. One at the top has no key yet, and takes its own name."""
    start, order = reader.at, reader.order
    flags = struct.unpack(f"{order}I", reader.small_element()[:4])[0] if size else 0
    kind = flags & 0xFF
    if kind in (_CELL, _STRUCT) or _SPARSE <= kind <= _LAST_NUMERIC:
        lengths = reader.small_element()
        shape = struct.unpack(f"{order}{len(lengths) // 4}i", lengths)
        name = reader.small_element().decode("latin-1")
        is_nested, key = key is not None, name if key is None else key
        if kind in (_CELL, _STRUCT):
            for member in _member_keys(reader, key, kind, math.prod(shape)):
                _, own_size = struct.unpack(f"{order}II", reader.read(8))
                yield from _within(reader, member, top, own_size)
        elif key[:1].isalpha() and (is_nested or not flags & _LOGICAL):
            yield Entry(key, shape, is_nested, top, start, size)
    reader.skip_to(start + size)


def _member_keys(reader: _Reader, key: str, kind: int, count: int) -> Iterator[str]:
    if kind == _CELL:
        return (f"{key}{{{number}}}" for number in range(1, count + 1))
    (length,) = struct.unpack(f"{reader.order}i", reader.small_element())
    joined = reader.small_element()
    names = [
        joined[at : at + length].partition(b"\0")[0].decode("latin-1")
        for at in range(0, len(joined), max(length, 1))
    ]
    numbers = range(1, count + 1) if names else range(0)
    return (field_key(key, name, number, count) for number in numbers for name in names)


def field_key(key: str, name: str, number: int, count: int) -> str:
    return f"{key}.{name}" if count == 1 else f"{key}({number}).{name}"


def as_own_file(path: Path, entry: Entry) -> IO[bytes]:
    """Return a MAT-file that holds only this array, under the name x."""
    with path.open("rb") as file:
        header = file.read(_HEADER)
        reader = _Reader(file, entry.top, order := _byte_order(header))
        reader.skip_to(entry.start)
        flags, lengths, _ = (reader.small_element() for _ in range(3))
        rest = reader.read(entry.start + entry.size - reader.at)
    described = b"".join(
        struct.pack(f"{order}II", kind, len(content)) + content + bytes(-len(content) % 8)
        for kind, content in ((6, flags), (5, lengths), (1, b"x"))  # uint32, int32 and int8
    )
    tag = struct.pack(f"{order}II", _ARRAY, len(described) + len(rest))
    # Bytes 116 to 124 of the header point to the data of objects, which this copy leaves out.
    return io.BytesIO(b"".join([header[:116], bytes(8), header[124:], tag, described, rest]))
