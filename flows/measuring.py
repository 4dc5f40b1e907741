"""The time and memory that a stage costs this process."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import psutil

from ghive.store.runs import StageRecord
from ghive.tasks.job import Workspace

_SAMPLE_SECONDS = 0.025


@contextmanager
def measuring(entry: StageRecord, workspace: Workspace) -> Iterator[None]:
    """Add what happens inside to the stage's record."""
    process, done = psutil.Process(), threading.Event()

    def sample() -> None:
        entry.peak_memory = max(entry.peak_memory, process.memory_info().rss)

    # The system's own high-water mark never comes down, so it cannot tell stages apart.
    def keep_sampling() -> None:
        while not done.wait(_SAMPLE_SECONDS):
            sample()

    sampler = threading.Thread(target=keep_sampling, daemon=True)
    sampler.start()
    start, stored = time.perf_counter(), workspace.storage_seconds
    try:
        yield
    finally:
        done.set()
        sampler.join()
        sample()
        entry.seconds += time.perf_counter() - start
        entry.storage_seconds += workspace.storage_seconds - stored
        if entry.state != "cached":
            entry.compute_seconds = max(0.0, entry.seconds - entry.storage_seconds)
