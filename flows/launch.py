"""Choose how a run's stages are executed: from the cache, directly, or by Prefect."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ghive.flows.run import Run
from ghive.flows.settings import Execution
from ghive.store.keys import Recipe

if TYPE_CHECKING:
    from ghive.flows.engine.cluster import Cluster


def launch(
    run: Run, recipes: Sequence[Recipe], settings: Execution, summarise: Callable[[], str]
) -> None:
    """Execute claimed recipes. Prefect is imported only if it has something to compute.

    `summarise` gives the Markdown that is attached to the flow run.
    """
    if run.has_stored(recipes):
        run.execute(recipes)
    elif settings.direct:
        with cluster_for(run, settings):
            run.execute(recipes)
    else:
        _in_new_flow(run, recipes, settings, summarise)


def _in_new_flow(
    run: Run, recipes: Sequence[Recipe], execution: Execution, summarise: Callable[[], str]
) -> None:
    from ghive.flows.engine.session import session

    run.listener.started("starting Prefect")
    with session():
        from ghive.flows.engine.orchestration import as_flow, execute_as_tasks, publish_summary

        @as_flow(run.record.flow)
        def stages(settings: dict[str, Any]) -> None:  # the parameter is for Prefect's UI
            execute_as_tasks(run, recipes, execution)
            publish_summary(run, summarise())

        stages.with_options(flow_run_name=run.record.id)(run.record.settings)


@contextmanager
def cluster_for(run: Run, settings: Execution) -> Iterator["Cluster | None"]:
    """The Dask cluster that the settings ask for, if any, attached to the run meanwhile."""
    if not (settings.workers or settings.scheduler):
        yield None
        return
    from ghive.flows.engine.cluster import connect

    run.listener.started("starting Dask")
    with connect(settings.workers, settings.scheduler, run.store.root) as cluster:
        run.workspace.mapper = cluster.mapper
        try:
            yield cluster
        finally:
            run.workspace.mapper = None
