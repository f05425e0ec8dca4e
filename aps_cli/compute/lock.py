"""One writer for a folder, also on a network file system.

The system's lock ends with its process, but a file system may lack it, or keep it within one
host. So the holder also creates a file that names it, and touches that file while it runs.
"""

import errno
import json
import os
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from aps_cli.errors import InputError

LOCK, _HOLDER = "lock", "holder.json"
_BEAT_SECONDS, _DEAD_AFTER_SECONDS = 10, 120


@contextmanager
def locked(folder: Path, name: Path) -> Iterator[None]:
    """Keep other runs out. The lock's files lie in `folder`, and messages call it `name`."""
    holder = folder / _HOLDER
    with (folder / LOCK).open("ab") as file:
        is_locked = _system_lock(file)
        if is_locked is False:
            raise InputError(
                f"Another run is writing into {name}. Wait for it to end, or use --out."
            )
        _become_holder(holder, name, is_alone_here=bool(is_locked))
        done = threading.Event()
        threading.Thread(target=_beat, args=(holder, done), daemon=True).start()
        try:
            yield
        finally:
            done.set()
            with suppress(OSError):
                holder.unlink()


def _system_lock(file: IO[bytes]) -> bool | None:
    """Try to lock the file, and tell whether it was free. Return None if locks do not exist."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _become_holder(holder: Path, name: Path, is_alone_here: bool) -> None:
    host, process = socket.gethostname(), None
    with suppress(FileNotFoundError):
        # Both times are the file server's, whose clock may differ from ours.
        (clock := holder.with_name(LOCK)).touch()
        silence = clock.stat().st_mtime - holder.stat().st_mtime
        with suppress(ValueError, TypeError):
            other, process = json.loads(holder.read_bytes())
        is_here = isinstance(process, int) and other == host
        if silence < _DEAD_AFTER_SECONDS and not (
            is_here and (is_alone_here or _has_ended(process))
        ):
            who = f" (process {process} on {other})" if process else ""
            raise InputError(
                f"Another run{who} is writing into {name}. Wait for it to end, or use --out. If it "
                f"has died, try again in two minutes, or delete {holder}."
            )
        holder.unlink()
    try:
        with holder.open("x", encoding="utf-8") as file:
            json.dump([host, os.getpid()], file)
    except FileExistsError:
        raise InputError(f"Another run has just begun to write into {name}. Use --out.") from None


def _has_ended(process: int | None) -> bool:
    if sys.platform == "win32" or not process or process < 0:  # on Windows, signal 0 is Ctrl-C
        return False
    try:
        os.kill(process, 0)
    except OSError as error:
        return error.errno == errno.ESRCH
    return False


def _beat(holder: Path, done: threading.Event) -> None:
    while not done.wait(_BEAT_SECONDS):
        with suppress(OSError):
            os.utime(holder)
