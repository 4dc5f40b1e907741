"""The refit of effects and factors on all samples, resumable from a checkpoint."""

from ghive.tasks.job import Checkpoints
from ghive.tasks.task import Job, Output, Stage


def compute(job: Job) -> Output:
    from ghive.tasks.data import call
    from ghive_lib.stages.refine import refine

    saved = Checkpoints(job)
    return call(refine, job, resume=saved.newest(), checkpoint=saved.offer)


refine = Stage("refine", compute)
