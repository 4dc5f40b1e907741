"""The number of hidden factors."""

from ghive.tasks.task import Job, Output, Stage


def compute(job: Job) -> Output:
    from ghive.tasks.data import call
    from ghive_lib.stages.select_k import select_k

    return call(select_k, job)


select_k = Stage("select_k", compute)
