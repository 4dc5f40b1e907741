"""The covariance of the out-of-fold residuals, and its spectrum."""

from ghive.tasks.task import Job, Output, Stage


def compute(job: Job) -> Output:
    from ghive.tasks.data import call
    from ghive_lib.stages.covariance import covariance

    return call(covariance, job)


covariance = Stage("covariance", compute)
