"""One of the paper's experiments, in batches of replicates."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ghive.store.keys import Recipe
from ghive.tasks.job import Block, Job, recipe
from ghive_lib.study.designs import Experiment

if TYPE_CHECKING:
    import xarray as xr


def plan(name: str, experiment: Experiment, *, seed: int) -> Recipe:
    return replace(recipe(__name__, design=experiment._asdict(), seed=seed), stage=name)


def blocks(job: Job) -> list[Block]:
    return batches(job.params["design"]["replicates"], job.params["design"]["batch"])


def compute_block(job: Job, start: int, stop: int) -> "xr.Dataset":
    from ghive_lib.runtime import Runtime
    from ghive_lib.study.experiments import run_batch

    experiment, runtime = Experiment(**job.params["design"]), Runtime(job.workspace.threads)
    return run_batch(experiment, range(start, stop), job.params["seed"], runtime)


def compute(job: Job) -> "xr.Dataset":
    from ghive_lib.variables import join_blocks

    return join_blocks(job.load_blocks(blocks(job)), "replicate")


def batches(replicates: int, size: int) -> list[Block]:
    starts = range(0, replicates, size)
    return [{"start": start, "stop": min(start + size, replicates)} for start in starts]
