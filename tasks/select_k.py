"""The number of hidden factors."""

from typing import TYPE_CHECKING

from ghive.store.keys import Recipe
from ghive.tasks.job import Job, recipe
from ghive_lib.options import KRule

if TYPE_CHECKING:
    import xarray as xr


def plan(*inputs: Recipe | None, k: KRule) -> Recipe:
    return recipe(__name__, inputs, k=k)


def compute(job: Job) -> "xr.Dataset":
    from ghive.tasks.data import load_data
    from ghive_lib.stages.select_k import select_k

    spectrum, refit = job.load("covariance"), job.load_optional("refine")
    return select_k(load_data(job), spectrum, refit, **job.params)
