"""Locks that the system frees if their holder is killed, and that any account can look at."""

import errno
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ghive.store.errors import StoreError

_UNSUPPORTED = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS)


@contextmanager
def holding(path: Path, waiting: Callable[[], None]) -> Iterator[None]:
    """Exclude other processes and threads, calling `waiting` first if one is in the way."""
    # Taking a lock needs write access to its file, which is empty; its folder guards the store.
    lock = FileLock(path, thread_local=False, mode=0o666)
    try:
        try:
            lock.acquire(blocking=False)
        except Timeout:
            with suppress(BlockingIOError, PermissionError, FileNotFoundError, Timeout):
                _try_shared(path)  # an older filelock takes any failure for a rival, for ever
            waiting()
            lock.acquire()
    except (OSError, NotImplementedError) as error:
        if getattr(error, "errno", errno.ENOSYS) not in _UNSUPPORTED:
            raise
        raise StoreError(
            f"The file system of the store {path.parent.parent} cannot lock files ({error}). "
            "Put --store on a local disk, and name the shared folder with --remote."
        ) from None
    try:
        yield
    finally:
        lock.release()


def is_held(path: Path) -> bool:
    """True also when there is no telling, since a live run taken for dead loses its files."""
    try:
        _try_shared(path)
    except OSError as error:
        return not isinstance(error, FileNotFoundError)
    return False


def _try_shared(path: Path) -> None:
    with path.open("rb") as file:
        if sys.platform == "win32":
            with FileLock(path).acquire(blocking=False):
                return
        import fcntl

        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
