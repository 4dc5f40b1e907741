"""The fits within each fold, in blocks of responses."""

from typing import TYPE_CHECKING

from ghive.store.keys import Recipe
from ghive.tasks.job import Block, Job, recipe

if TYPE_CHECKING:
    import xarray as xr


def plan(data: Recipe, folds: Recipe, *, method: str) -> Recipe:
    return recipe(__name__, [data, folds], method=method)


def blocks(job: Job) -> list[Block]:
    return [block for fold in _blocks_by_fold(job) for block in fold]


def compute_block(job: Job, fold: int, start: int, stop: int) -> "xr.Dataset":
    from ghive.tasks.data import load_data, runtime
    from ghive_lib.stages.fit import fit_block

    data, folds, columns = load_data(job), job.load("split"), slice(start, stop)
    return fit_block(data, folds, fold, columns, runtime(job, in_block=True), **job.params)


def compute(job: Job) -> "xr.Dataset":
    from ghive_lib.stages.fit import gather

    return gather([job.load_blocks(fold) for fold in _blocks_by_fold(job)])


def _blocks_by_fold(job: Job) -> list[list[Block]]:
    from ghive.tasks.data import response_blocks

    folds = range(job.input("split").attrs["n_folds"])
    return [[{"fold": fold, **block} for block in response_blocks(job)] for fold in folds]
