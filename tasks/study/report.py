"""A study's page and figures, and the summary that a cached study prints without any math."""

from ghive.tasks.task import Job, Output, Task


def compute(job: Job) -> Output:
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


study_report = Task("report", compute)
