"""One writer at a time in a result folder."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from scenarios import InputError
from sim.console import warn

LOCK = ".gridgame.lock"

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)


class FolderBusyError(InputError):
    """Another process holds the folder's lock."""


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """The system releases the lock when its holder dies, so it is never stale."""
    lock = FileLock(path / LOCK, fallback_to_soft=False)  # a marker file would outlive a kill
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise FolderBusyError(
            f"another gridgame process is writing to {path}. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        warn(
            f"the file system of {path} has no file locks ({error.strerror}), so make sure that "
            "only one gridgame process writes there"
        )
    try:
        yield
    finally:
        lock.release()
