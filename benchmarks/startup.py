"""Start-up costs, side by side: `python benchmarks/startup.py [--repeats N]`, on Linux or macOS.

Each case is a new process. CPU time includes its children, and so the server.
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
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


def measure(command: list[str], folder: Path, home: str) -> tuple[float, float]:
    """Wall and CPU seconds."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # an install has its bytecode
    env |= {
        "PREFECT_HOME": str(folder / home),
        "NUMBA_CACHE_DIR": str(folder / "compiled"),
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


def one_round(folder: Path) -> dict[str, tuple[float, float]]:
    cases = {  # in order: each "later" or "cached" case relies on one before it
        "one-task flow, Prefect's embedded server, first start": (STOCK, "stock"),
        "one-task flow, ghive's embedded server, first start": (OURS, "ours"),
        "one-task flow, Prefect's embedded server, later": (STOCK, "stock"),
        "one-task flow, ghive's embedded server, later": (OURS, "ours"),
        "ghive run --direct, compiling": ([*RUN, "--direct", "--store", "first"], "ours"),
        "ghive run --direct, n = 500, M = 50": ([*RUN, "--direct", "--store", "direct"], "ours"),
        "ghive run, the same": (RUN, "ours"),
        "ghive run, fully cached": (RUN, "ours"),
        "ghive --help": ([*GHIVE, "--help"], "ours"),
    }
    return {name: measure(command, folder, home) for name, (command, home) in cases.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats

    data = simulate(n=500, p=4, m=50, k=2)
    table = data["x"].to_pandas().join(data["y"].to_pandas().astype(int))
    rounds = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(Path(folder) / "data.csv", index=False)
            rounds.append(one_round(Path(folder)))

    print(f"Median of {repeats}, on {os.cpu_count()} cores\n")
    print("| case | wall (s) | CPU (s) |\n|---|---:|---:|")
    for name in rounds[0]:
        wall, cpu = (statistics.median(each[name][i] for each in rounds) for i in (0, 1))
        print(f"| {name} | {wall:.2f} | {cpu:.2f} |")


if __name__ == "__main__":
    main()
