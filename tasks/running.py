"""Run any stage from its recipe: the functions that a flow calls, or wraps as tasks."""

from importlib import import_module
from typing import Any

from ghive.store.artifacts import Artifact
from ghive.store.errors import StoreError
from ghive.tasks.job import Block, Job


def blocks_of(job: Job) -> list[Block]:
    """The parts of a stage that can run side by side; none if it is done in one piece."""
    module = _module(job)
    return module.blocks(job) if hasattr(module, "blocks") else []


def run_block(job: Job, block: Block) -> Artifact:
    return job.publish(job.block(block), _module(job).compute_block(job, **block))


def run_stage(job: Job, target: Artifact | None = None) -> Artifact:
    """Compute a stage whose inputs and blocks are stored, and publish it."""
    target = target or job.workspace.store.artifact(job.recipe.stage, job.recipe.key)
    return job.publish(target, _module(job).compute(job))


def _module(job: Job) -> Any:
    # A recipe may come from someone else's store, which must not choose what we import.
    if job.recipe.module.startswith("ghive.tasks."):
        try:
            return import_module(job.recipe.module)
        except ModuleNotFoundError as error:
            if not job.recipe.module.startswith(error.name or "?"):
                raise
    raise StoreError(f"This version of ghive has no stage in {job.recipe.module}.")
