"""Keeping a second writer out of a folder."""

import contextlib
import errno
import os
import platform
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from .._util.errors import InputError

# Without locks, a writer on another machine counts as gone after so many seconds of silence.
SILENCE = 120.0
_BUSY = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)


@contextlib.contextmanager
def holding(folder: Path) -> Iterator[Callable[[], None]]:
    """Hold the folder. Call the function that this gives now and then, as a sign of life."""
    path = folder / ".lock"
    with path.open("a+b") as file:
        try:
            _lock(file)
        except OSError as error:
            if error.errno in _BUSY:
                raise InputError(f"another sweep is writing to {folder} now") from None
        else:
            yield lambda: None
            return
    # Some cluster file systems have no locks. The file then names its holder.
    _check_holder(path)
    path.write_text(f"{os.getpid()} {platform.node()}")
    try:
        yield path.touch
    finally:
        path.unlink(missing_ok=True)


def _lock(file: IO[bytes]) -> None:
    """The system releases the lock when the file is closed, or the process ends."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)


def _check_holder(path: Path) -> None:
    process, _, machine = path.read_text().partition(" ")
    if not process.isdigit():
        return
    is_recent = time.time() < path.stat().st_mtime + SILENCE
    if (
        _is_running(int(process))
        if machine == platform.node() and os.name == "posix"
        else is_recent
    ):
        raise InputError(
            f"another sweep is writing to {path.parent} now (process {process} on {machine}); "
            f"if it is not, delete {path}"
        )


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)  # Signal 0 only asks whether there is such a process.
    except OSError as error:
        return error.errno != errno.ESRCH
    return True
