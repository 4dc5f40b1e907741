"""Run a flow's stages as Prefect tasks. Importing this module imports Prefect."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from ghive.flows.engine.session import prepare_environment

prepare_environment()

from prefect import Flow, Task, flow, unmapped  # noqa: E402
from prefect.artifacts import create_markdown_artifact  # noqa: E402
from prefect.cache_policies import NO_CACHE  # noqa: E402
from prefect.states import Completed, State  # noqa: E402
from prefect.task_runners import ThreadPoolTaskRunner  # noqa: E402

from ghive.flows import retries  # noqa: E402
from ghive.flows.launch import cluster_for  # noqa: E402
from ghive.flows.run import Direct, Run  # noqa: E402
from ghive.flows.settings import Execution  # noqa: E402
from ghive.store.artifacts import Artifact  # noqa: E402
from ghive.store.keys import Recipe  # noqa: E402
from ghive.store.runs import StageRecord  # noqa: E402
from ghive.tasks.job import Block, Job  # noqa: E402
from ghive.tasks.running import run_block, run_stage  # noqa: E402


def as_flow(name: str) -> Callable[[Callable[..., Any]], Flow[Any, Any]]:
    """Prefect's `flow` decorator, set up as every flow of ours needs it."""
    # One block at a time: each already uses every core, and the memory budget is for one.
    runner: Any = ThreadPoolTaskRunner(max_workers=1)
    return flow(name=name, task_runner=runner, validate_parameters=False, persist_result=False)


def execute_as_tasks(run: Run, recipes: Sequence[Recipe], settings: Execution) -> None:
    """Call this inside a flow."""
    with ExitStack() as stack:
        runner = None
        if not run.has_stored(recipes) and (
            cluster := stack.enter_context(cluster_for(run, settings))
        ):
            runner = stack.enter_context(cluster.task_runner)
        run.execute(recipes, AsTasks(runner))


def publish_summary(run: Run, markdown: str) -> None:
    description = f"ghive run {run.record.id}"
    create_markdown_artifact(markdown, key=f"{run.record.flow}-summary", description=description)


class AsTasks(Direct):
    """Blocks go to a task runner. Whole stages stay in the flow's own thread, where Ctrl-C
    reaches them at once, and spread their passes through the workspace's mapper."""

    def __init__(self, runner: Any = None) -> None:
        self._runner = runner

    def stage(self, job: Job) -> None:
        _task(run_stage, job.recipe.stage)(job)

    def blocks(self, job: Job, blocks: list[Block]) -> Iterator[object]:
        task = _task(run_block, f"{job.recipe.stage}-block")
        parameters: dict[str, Any] = {"job": unmapped(job), "block": blocks}
        futures = self._runner.map(task, parameters) if self._runner else task.map(**parameters)
        return (future.result() for future in futures)

    def reuse(self, artifact: Artifact, entry: StageRecord) -> None:
        _task(_stored, entry.recipe.stage)(artifact, entry.state, return_state=True)


def _stored(artifact: Artifact, state: str) -> State:
    # "computed" here is a stage that ran before the engine was up, to answer bad input early.
    return Completed(name="Cached" if state == "cached" else "Completed", data=artifact)


def _task(function: Callable[..., Any], name: str) -> Task[Any, Any]:
    # Prefect's own cache would report a hit for a deleted artifact, so the store decides.
    return Task(
        function,
        name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(retries.DELAYS),
        retry_delay_seconds=list(retries.DELAYS),
        retry_condition_fn=_worth_retrying,
    )


def _worth_retrying(task: Any, task_run: Any, state: State) -> bool:
    return retries.is_transient(state.data)
