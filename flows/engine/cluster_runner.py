"""Prefect's Dask task runner, sending less. Importing this module imports Prefect and Dask."""

from typing import Any

from prefect import Flow
from prefect.context import FlowRunContext
from prefect_dask import DaskTaskRunner


class LeanTaskRunner(DaskTaskRunner):
    """Prefect pickles the calling flow, with its closure and parameters, into every task. Those may
    hold a whole DataFrame or a progress bar, and a worker needs only the flow's name."""

    def submit(self, *arguments: Any, **options: Any) -> Any:
        context = FlowRunContext.get()
        if context is None or context.flow is None:
            return super().submit(*arguments, **options)
        stand_in = Flow(_elsewhere, name=context.flow.name, version=context.flow.version)
        with context.model_copy(update={"flow": stand_in, "parameters": {}}):
            return super().submit(*arguments, **options)


def _elsewhere() -> None:
    raise NotImplementedError("The flow runs in the process that submitted this task.")
