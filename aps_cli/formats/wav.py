"""WAV files of any number of channels, through libsndfile. Integers are scaled to ±1."""

from pathlib import Path

from aps_cli.errors import InputError
from aps_cli.formats.contents import Contents, Variable
from aps_cli.types import AnyArray

_UNKNOWN_SIZE = 0x7FFF0000  # A program that streams states a size at least this large.


def read(path: Path, start: bytes) -> Contents | None:
    if start[:4] not in (b"RIFF", b"RIFX", b"RF64") or start[8:12] != b"WAVE":
        return None
    import soundfile

    # The library would silently read what is left of a truncated file.
    stated = 8 + int.from_bytes(start[4:8], "big" if start[:4] == b"RIFX" else "little")
    if path.stat().st_size + 1 < stated < _UNKNOWN_SIZE:
        raise InputError(
            f"It is truncated: it has {path.stat().st_size:,} of its {stated:,} bytes. Copy it "
            "again, or save it anew with an audio program."
        )
    header = soundfile.info(path)

    def block(first: int, end: int) -> AnyArray:
        samples: AnyArray = soundfile.read(path, start=first, stop=end, always_2d=True)[0]
        return samples

    return Contents(
        {"": Variable.of_stream((header.frames, header.channels), block)},
        axes=("snapshot", "antenna"),
        sample_rate_hz=float(header.samplerate),
    )
