"""A study's page and figures, and the summary that a cached study prints without any math."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from ghive.store.keys import Recipe
from ghive.tasks.job import Job, recipe

if TYPE_CHECKING:
    from ghive.store.artifacts import Content


def plan(inputs: Iterable[Recipe], *, quick: bool = False) -> Recipe:
    return recipe(__name__, inputs, quick=quick)


def compute(job: Job) -> "Content":
    from ghive.report.study import paper, run

    stages = {name: job.load(name) for name in job.recipe.inputs}
    simulated = job.input("replicates" if "model" in stages else "coverage")
    provenance = {
        "Keys of the stored stages": {name: job.input(name).key for name in stages},
        "Software versions": simulated.manifest["versions"],
    }
    seed = simulated.recipe.params["seed"]
    if "model" in stages:
        analysis = job.input("model").recipe.params["analysis"]
        return run.report(stages["model"], stages["replicates"], analysis, seed, provenance)
    return paper.report(stages, job.params["quick"], seed, provenance)
