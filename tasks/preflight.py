"""Check the settings of later stages against the ingested data, before anything is fitted."""

from ghive.inputs.selection import control_responses, joint_tests
from ghive.tasks.data import runtime, sizes
from ghive.tasks.job import Job
from ghive_lib.checks import check_options
from ghive_lib.options import Identification, KRule, Method


def check_analysis(
    job: Job, *, method: Method, k: KRule, identification: Identification, controls: list[str]
) -> None:
    """Raise the InputError that a stage would. `job` is the inference stage's."""
    ingest = job.input("ingest")
    n_samples, n_responses, n_terms = sizes(job)
    check_options(
        family=ingest.attrs["family"],
        n_samples=n_samples,
        n_responses=n_responses,
        n_terms=n_terms,
        has_trials="trials" in ingest.variables,
        method=method,
        k=k,
        alpha=job.params["alpha"],
        identification=identification,
        controls=control_responses(ingest, controls),
    )
    joint_tests(ingest, job.params["joint"])
    runtime(job)  # refuses a memory budget that is too small
