"""Standard errors, intervals and tests: the result."""

from typing import TYPE_CHECKING

from ghive.inputs.selection import joint_tests
from ghive.store.keys import Recipe
from ghive.tasks.job import Job, recipe

if TYPE_CHECKING:
    import xarray as xr


def plan(*inputs: Recipe | None, alpha: float, joint: tuple[tuple[str, ...], ...]) -> Recipe:
    return recipe(__name__, inputs, alpha=alpha, joint=joint)


def compute(job: Job) -> "xr.Dataset":
    from ghive.tasks.data import load_data, runtime
    from ghive_lib.stages.infer import infer

    return infer(
        load_data(job),
        job.load("naive"),
        job.load("split"),
        job.load("fit"),
        job.load("covariance"),
        job.load_optional("refine"),
        job.load("select_k"),
        job.load("project"),
        runtime(job),
        alpha=job.params["alpha"],
        joint=joint_tests(job.input("ingest"), job.params["joint"]),
    )
