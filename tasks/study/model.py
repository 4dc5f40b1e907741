"""The model that a study of a run takes as true."""

from typing import TYPE_CHECKING, Any

from ghive.inputs.selection import control_responses
from ghive.store.keys import Recipe
from ghive.tasks.job import Job, recipe
from ghive_lib.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def plan(ingest: Recipe, result: Recipe, *, analysis: dict[str, Any]) -> Recipe:
    return recipe(__name__, [ingest, result], analysis=analysis)


def compute(job: Job) -> "xr.Dataset":
    from ghive.tasks.data import load_data, runtime
    from ghive_lib.study.resimulation import model_of

    return model_of(load_data(job), job.load("infer"), options(job), runtime(job))


def options(job: Job) -> dict[str, Any]:
    """The run's settings as the library takes them."""
    analysis = job.params["analysis"]
    controls = control_responses(job.input("ingest"), analysis["controls"])
    return analysis | {"controls": controls or None}


def check_memory(job: Job) -> None:
    """Unlike the real data, a simulated data set is held in memory."""
    n_samples, n_responses = job.input("ingest").variables["y"]["shape"]
    needed = 2 * 8 * n_samples * n_responses  # one simulated data set, and as much to fit it
    if needed > job.workspace.memory:
        raise InputError(
            f"Simulating {n_samples:,} samples by {n_responses:,} responses needs a memory budget "
            f"of {needed // 10**6 + 1} MB. Raise --memory."
        )
