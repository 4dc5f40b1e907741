"""Which failures are worth another try: passing I/O trouble, never bad input."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

from ghive.tasks.ingest import InputChangedError

DELAYS = (0.5, 2.0, 8.0)
_LASTING = {
    getattr(errno, name, None)
    for name in ("ENOSPC", "EDQUOT", "EFBIG", "EACCES", "EPERM", "EROFS", "ENAMETOOLONG", "ENOTDIR")
} - {None}
Result = TypeVar("Result")


def is_transient(error: object) -> bool:
    if isinstance(error, InputChangedError):  # its key is out of date, so it needs a new plan
        return False
    return isinstance(error, OSError) and error.errno not in _LASTING


def with_retries(action: Callable[[], Result]) -> Result:
    """The same policy as the Prefect tasks have, for what runs outside them."""
    for delay in DELAYS:
        try:
            return action()
        except OSError as error:
            if not is_transient(error):
                raise
        time.sleep(delay)
    return action()
