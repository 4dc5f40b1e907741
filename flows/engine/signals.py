"""Decide which process answers Ctrl-C, and how."""

import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from types import FrameType


@contextmanager
def on_stop_signal(handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    """Answer both Ctrl-C and SIGTERM with `handler`. For the main thread only."""
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


@contextmanager
def children_ignore_ctrl_c() -> Iterator[None]:
    """Ctrl-C goes to every process of the terminal, and each child would print a traceback.

    Threads and processes started inside inherit a mask that blocks it, which leaves this process
    to stop them in good order.
    """
    with ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            resource_tracker.ensure_running()  # its own start would undo the mask
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield
