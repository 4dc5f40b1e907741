"""The covariance of the out-of-fold residuals, and its spectrum."""

from typing import TYPE_CHECKING

from ghive.store.keys import Recipe
from ghive.tasks.job import Job, recipe
from ghive_lib.options import KRule, components_for

if TYPE_CHECKING:
    import xarray as xr


def plan(*inputs: Recipe, method: str, k: KRule) -> Recipe:
    # K itself is not in the key, so that trying another reuses this stage.
    return recipe(__name__, inputs, method=method, components=components_for(k))


def compute(job: Job) -> "xr.Dataset":
    from ghive.tasks.data import load_data, runtime
    from ghive_lib.stages.covariance import covariance

    naive, folds, fits = map(job.load, ("naive", "split", "fit"))
    return covariance(load_data(job), naive, folds, fits, runtime(job), **job.params)
