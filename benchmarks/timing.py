"""Wall times of our work and of R's, taken in turns because a machine's speed drifts."""

import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from workloads import Study


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median wall time, and the answer."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), answer


def timed_in_r(
    peer: str, study: Study, repeats: int = 1, offset: np.ndarray | None = None
) -> tuple[float, float]:
    """The same for a peer in timed_peers.R."""
    columns = [np.zeros(len(study.x)) if each is None else each for each in (study.group, offset)]
    table = np.column_stack([study.x, *columns, study.y])
    with tempfile.TemporaryDirectory() as folder:
        np.append(len(table), table).tofile(path := Path(folder, "study"))
        command = ["Rscript", Path(__file__).with_name("timed_peers.R"), peer, path, str(repeats)]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    seconds, answer = map(float, printed.split()[-2:])
    return seconds, answer
