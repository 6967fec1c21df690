"""One writer for each folder, on any file system."""

import contextlib
import errno
import logging
from collections.abc import Iterator
from pathlib import Path

import filelock

from globe_ferminet.errors import InputError
from globe_ferminet.storage.shipped import refuse_writing

LEASE_SECONDS = 60.0
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_log = logging.getLogger(__name__)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Makes the folder and locks it. The lock of a killed process is released or expires."""
    refuse_writing(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = _acquire(folder)
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Stop it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another folder."
        ) from None
    try:
        yield
    finally:
        lock.release()


def _acquire(folder: Path) -> filelock.BaseFileLock:
    """The system's lock, or else a lease that its holder renews and that others wait out."""
    try:
        lock = filelock.FileLock(folder / ".lock", fallback_to_soft=False)
        lock.acquire(timeout=0)
        return lock
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
    path = folder / ".lease"
    if path.exists():
        _log.warning(
            "Waiting up to %.0f s to see if the last run in %s is alive.",
            1.5 * LEASE_SECONDS,
            folder,
        )
    lease = filelock.SoftFileLease(path, lease_duration=LEASE_SECONDS)
    lease.acquire(timeout=1.5 * LEASE_SECONDS)
    return lease
