"""The division of the samples into folds."""

from ghive.tasks.task import Job, Output, Stage


def compute(job: Job) -> Output:
    from ghive.tasks.data import call
    from ghive_lib.stages.split import split

    return call(split, job)


split = Stage("split", compute)
