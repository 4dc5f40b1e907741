"""Wall times of our work and of R's, taken in turns because a machine's speed drifts."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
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


def in_turns(first: Callable[[], Any], second: Callable[[], Any], rounds: int = 3) -> np.ndarray:
    """The medians of the first's time, the second's, and their ratio."""
    seconds = np.array([[timed(first)[0], timed(second)[0]] for _ in range(rounds)])
    return np.median(np.column_stack([seconds, seconds[:, 0] / seconds[:, 1]]), axis=0)


def measured_run(
    write: Callable[[Path], None], name: str, flags: list[str]
) -> tuple[float, float, int]:
    """Wall seconds, peak resident MB and K, of `ghive run --direct` on the file that is written."""
    with tempfile.TemporaryDirectory() as folder:
        # Elsewhere, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(write, Path(folder, name)).result()
        command = [sys.executable, "-m", "ghive", "run", name, *flags, "--direct", "--json"]
        start = time.perf_counter()
        with Path(folder, "summary.json").open("w+") as summary:
            process = subprocess.Popen(command, cwd=folder, stdout=summary)
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - start
            if status:
                sys.exit(f"{command} failed")
            summary.seek(0)
            peak = usage.ru_maxrss / 1e6 * (1 if sys.platform == "darwin" else 1024)
            return seconds, peak, json.load(summary)["k"]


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
