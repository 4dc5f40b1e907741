"""The refit of effects and factors on all samples, resumable from a checkpoint."""

from typing import TYPE_CHECKING

from ghive.store.keys import Recipe
from ghive.tasks.job import Checkpoints, Job, recipe
from ghive_lib.options import KRule

if TYPE_CHECKING:
    import xarray as xr


def plan(*inputs: Recipe, k: KRule) -> Recipe:
    return recipe(__name__, inputs, k=k)


def compute(job: Job) -> "xr.Dataset":
    from ghive.tasks.data import load_data, runtime
    from ghive_lib.stages.refine import refine

    naive, fits, spectrum = map(job.load, ("naive", "fit", "covariance"))
    saved = Checkpoints(job)
    return refine(
        load_data(job),
        naive,
        fits,
        spectrum,
        runtime(job),
        resume=saved.newest(),
        checkpoint=saved.offer,
        **job.params,
    )
