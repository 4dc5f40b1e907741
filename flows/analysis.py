"""The analysis as a Prefect flow, to serve or to call from a flow of your own."""

from typing import Any

from ghive.flows.chain import FLOW
from ghive.flows.engine.orchestration import as_flow, execute_as_tasks, publish_summary
from ghive.flows.pipeline import checked_run, finish
from ghive.flows.settings import Settings, load_settings
from ghive.flows.summary import Summary


@as_flow(FLOW)
def analysis(settings: Settings | dict[str, Any]) -> Summary:
    """ingest -> split -> fit -> covariance -> refine -> select_k -> project -> infer -> report

    A mapping holds the keys of a config file, and may name one as "config".
    """
    if not isinstance(settings, Settings):
        settings = load_settings(**settings)
    with checked_run(settings) as (run, stages):
        execute_as_tasks(run, stages, settings)
        summary = finish(run, settings)
        publish_summary(run, summary.markdown())
    return summary
