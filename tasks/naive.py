"""The GLM that ignores the confounders, fitted in blocks of responses."""

from ghive.tasks.task import Block, Job, Output, Stage


def blocks(job: Job) -> list[Block]:
    from ghive.tasks.data import response_blocks

    return response_blocks(job)


def compute_block(job: Job, start: int, stop: int) -> Output:
    from ghive.tasks.data import call
    from ghive_lib.stages.naive import fit_block

    return call(fit_block, job, in_block=True, columns=slice(start, stop))


def compute(job: Job) -> Output:
    from ghive_lib.stages.naive import gather

    return gather(job.load_blocks(blocks(job)))


naive = Stage("naive", compute, blocks, compute_block)
