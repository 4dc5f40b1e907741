"""The fits within each fold, in blocks of responses."""

from ghive.tasks.task import Block, Job, Output, Stage


def blocks(job: Job) -> list[Block]:
    return [block for fold in _blocks_by_fold(job) for block in fold]


def compute_block(job: Job, fold: int, start: int, stop: int) -> Output:
    from ghive.tasks.data import call
    from ghive_lib.stages.fit import fit_block

    return call(fit_block, job, in_block=True, fold=fold, columns=slice(start, stop))


def compute(job: Job) -> Output:
    from ghive_lib.stages.fit import gather

    return gather([job.load_blocks(fold) for fold in _blocks_by_fold(job)])


def _blocks_by_fold(job: Job) -> list[list[Block]]:
    from ghive.tasks.data import response_blocks

    folds = range(job.input("split").attrs["n_folds"])
    return [[{"fold": fold, **block} for block in response_blocks(job)] for fold in folds]


fit = Stage("fit", compute, blocks, compute_block)
