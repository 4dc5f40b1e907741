"""The division of the samples into folds."""

from typing import TYPE_CHECKING

from ghive.store.keys import Recipe
from ghive.tasks.job import Job, recipe

if TYPE_CHECKING:
    import xarray as xr


def plan(data: Recipe, *, method: str, seed: int) -> Recipe:
    return recipe(__name__, [data], method=method, seed=seed)


def compute(job: Job) -> "xr.Dataset":
    from ghive.tasks.data import load_data, runtime
    from ghive_lib.stages.split import split

    return split(load_data(job), runtime(job), **job.params)
