"""The GLM that ignores the confounders, fitted in blocks of responses."""

from typing import TYPE_CHECKING

from ghive.store.keys import Recipe
from ghive.tasks.job import Block, Job, recipe

if TYPE_CHECKING:
    import xarray as xr


def plan(data: Recipe) -> Recipe:
    return recipe(__name__, [data])


def blocks(job: Job) -> list[Block]:
    from ghive.tasks.data import response_blocks

    return response_blocks(job)


def compute_block(job: Job, start: int, stop: int) -> "xr.Dataset":
    from ghive.tasks.data import load_data, runtime
    from ghive_lib.stages.naive import fit_block

    return fit_block(load_data(job), slice(start, stop), runtime(job, in_block=True))


def compute(job: Job) -> "xr.Dataset":
    from ghive_lib.stages.naive import gather

    return gather(job.load_blocks(blocks(job)))
