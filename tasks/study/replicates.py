"""Data sets simulated from a run's model and analysed as the run was, in batches."""

from typing import TYPE_CHECKING

from ghive.store.keys import Recipe
from ghive.tasks.job import Block, Job, recipe
from ghive.tasks.study.experiment import batches
from ghive.tasks.study.model import options

if TYPE_CHECKING:
    import xarray as xr

_BATCH = 5


def plan(ingest: Recipe, model: Recipe, *, replicates: int, seed: int) -> Recipe:
    analysis = model.params["analysis"]
    return recipe(__name__, [ingest, model], analysis=analysis, replicates=replicates, seed=seed)


def blocks(job: Job) -> list[Block]:
    return batches(job.params["replicates"], _BATCH)


def compute_block(job: Job, start: int, stop: int) -> "xr.Dataset":
    from ghive.tasks.data import load_data, runtime
    from ghive_lib.study.resimulation import run_batch

    data, model, seed = load_data(job), job.load("model"), job.params["seed"]
    return run_batch(
        data, model, options(job), range(start, stop), seed, runtime(job, in_block=True)
    )


def compute(job: Job) -> "xr.Dataset":
    from ghive_lib.study.scoring import join

    return join(job.load_blocks([block])[0] for block in blocks(job))
