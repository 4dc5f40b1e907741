"""Start-up costs, side by side: `python benchmarks/startup.py [--repeats N]`, on Linux or macOS.

Each case is a new process. CPU time includes its children: the server, and those that compile.
"""

import argparse
import itertools
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from ghive_lib import simulate

ONE_TASK = """
def one_task():
    from prefect import flow, task

    @task
    def answer():
        return 42

    @flow
    def ask():
        return answer()

    assert ask() == 42
"""
STOCK = [sys.executable, "-c", ONE_TASK + "one_task()"]
OURS = [
    sys.executable,
    "-c",
    ONE_TASK + "from ghive.flows.engine.session import session\nwith session():\n    one_task()",
]
GHIVE = [sys.executable, "-m", "ghive"]
RUN = [*GHIVE, "run", "data.csv", "--responses", "y*", "--covariates", "x*", "--quiet"]
IMPORTS = "importing xarray, scipy.stats and numba"
DIRECT = "ghive run --direct, n = 500, M = 50"
SERVED = "ghive run, the same"
FIRST_DIRECT, FIRST_SERVED = "ghive run --direct, first ever", "ghive run, first ever"
ALONE = ", --threads 1"  # compiles in the run's own process, with no overlap
RATIOS = [
    (DIRECT, IMPORTS, "at most 2"),
    (FIRST_DIRECT, DIRECT, ""),
    (FIRST_SERVED, SERVED, ""),
    (FIRST_DIRECT, FIRST_DIRECT + ALONE, ""),
    (FIRST_SERVED, FIRST_SERVED + ALONE, ""),
]
SHORT_REPEATS = 5  # in each round, for the two cases of the target


def measure(command: list[str], folder: Path, home: str) -> tuple[float, float]:
    """Wall and CPU seconds. Each `home` has its own Prefect database and compiled code."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # an install has its bytecode
    env |= {
        "PREFECT_HOME": str(folder / home),
        "NUMBA_CACHE_DIR": str(folder / f"{home}-compiled"),
        "DO_NOT_TRACK": "1",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300",
    }
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")
    return wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def cases() -> Iterator[tuple[str, list[str], str]]:
    """Name, command and home, in order: a "later" or "cached" case relies on one before it."""
    stores = (f"--store=store{number}" for number in itertools.count())
    for when in ("first start", "later"):
        yield f"one-task flow, Prefect's embedded server, {when}", STOCK, "stock"
        yield f"one-task flow, ghive's embedded server, {when}", OURS, "ours"
    yield FIRST_DIRECT + ALONE, [*RUN, next(stores), "--direct", "--threads=1"], "direct-alone"
    yield FIRST_DIRECT, [*RUN, next(stores), "--direct"], "direct"
    yield FIRST_SERVED + ALONE, [*RUN, next(stores), "--threads=1"], "served-alone"
    yield FIRST_SERVED, [*RUN, next(stores)], "served"
    for _ in range(SHORT_REPEATS):
        yield IMPORTS, [sys.executable, "-c", "import xarray, scipy.stats, numba"], "served"
        yield DIRECT, [*RUN, next(stores), "--direct"], "served"
    yield SERVED, RUN, "served"
    yield "ghive run, fully cached", RUN, "served"
    yield "ghive --help", [*GHIVE, "--help"], "served"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats

    data = simulate(n=500, p=4, m=50, k=2)
    table = data["x"].to_pandas().join(data["y"].to_pandas().astype(int))
    times = defaultdict(list)
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(Path(folder) / "data.csv", index=False)
            for name, command, home in cases():
                times[name].append(measure(command, Path(folder), home))

    print(f"Medians of {repeats} rounds, on {os.cpu_count()} cores\n")
    print("| case | wall (s) | CPU (s) |\n|---|---:|---:|")
    for name, each in times.items():
        wall, cpu = map(statistics.median, zip(*each, strict=True))
        print(f"| {name} | {wall:.2f} | {cpu:.2f} |")
    print("\n| case | against | x the wall time | target |\n|---|---|---:|---|")
    for case, against, target in RATIOS:
        over, under = (statistics.median(wall for wall, _ in times[n]) for n in (case, against))
        print(f"| {case} | {against} | {over / under:.2f} | {target} |")


if __name__ == "__main__":
    main()
