"""The removal of what the hidden factors explain."""

from typing import TYPE_CHECKING

from ghive.inputs.selection import control_responses
from ghive.store.keys import Recipe
from ghive.tasks.job import Job, recipe

if TYPE_CHECKING:
    import xarray as xr


def plan(*inputs: Recipe | None, identification: str, controls: tuple[str, ...]) -> Recipe:
    return recipe(__name__, inputs, identification=identification, controls=controls)


def compute(job: Job) -> "xr.Dataset":
    from ghive.tasks.data import load_data, runtime
    from ghive_lib.stages.project import project

    return project(
        load_data(job),
        job.load("fit"),
        job.load("covariance"),
        job.load_optional("refine"),
        job.load("select_k"),
        runtime(job),
        identification=job.params["identification"],
        controls=control_responses(job.input("ingest"), job.params["controls"]),
    )
