"""What happens around each run of a served analysis. Importing this module imports Prefect."""

import multiprocessing
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import httpx
from prefect import Flow, State, get_client
from prefect.client.schemas import FlowRun
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.exceptions import ObjectNotFound

from ghive.flows.analysis import analysis
from ghive.flows.engine.session import ignore_lost_logs
from ghive.flows.settings import Settings, load_settings
from ghive.flows.unattended import announce_failure, record_failure
from ghive.store.layout import RUN_ID, new_run_id
from ghive_lib.errors import InputError


def served_flow(say: Callable[[str], None], config: Path, first: Settings) -> Flow[Any, Any]:
    """`first` are the settings at the start, which name the store even if the config breaks."""

    def report(flow: Any, flow_run: FlowRun, state: State) -> None:
        say(f"{datetime.now():%Y-%m-%d %H:%M:%S}  {_outcome(state)}")

    def record(flow: Any, flow_run: FlowRun, state: State) -> None:
        """The run has no record of its failure if it was killed, or could not read the config."""
        settings = first
        with suppress(InputError):
            settings = load_settings(config)
        run_id = _run_id(flow_run)
        record_failure(settings, run_id, _reason(state))
        announce_failure(run_id, _reason(state), flow_run.deployment_id)

    return analysis.with_options(
        on_running=[ignore_lost_logs, _end_with_parent, _drop_overdue],
        on_completion=[report],
        on_failure=[record, report],
        on_crashed=[record, report],
        on_cancellation=[report],
    )


def _run_id(flow_run: FlowRun) -> str:
    """After a crash the hook gets the flow run as it was before it started, and took its name."""
    name = flow_run.name
    if not RUN_ID.fullmatch(name):
        with suppress(httpx.HTTPError, ObjectNotFound), get_client(sync_client=True) as client:
            name = client.read_flow_run(flow_run.id).name
    return name if RUN_ID.fullmatch(name) else new_run_id()


def _outcome(state: State) -> str:
    if state.is_cancelling():
        return "Cancelled. The next scheduled run carries on from what is stored."
    if state.is_completed():
        return str(state.message)
    return f"{state.name}: {_reason(state).removeprefix('InputError: ')}"


def _reason(state: State) -> str:
    return (state.message or "").removeprefix("Flow run encountered an exception: ")


def _end_with_parent(flow: Any, flow_run: FlowRun, state: State) -> None:
    """A run must not outlive a killed `ghive serve`. The store is safe against a sudden end."""

    def follow(parent: multiprocessing.process.BaseProcess) -> None:
        parent.join()
        os._exit(1)

    if parent := multiprocessing.parent_process():
        threading.Thread(target=follow, args=[parent], daemon=True).start()


def _drop_overdue(flow: Any, flow_run: FlowRun, state: State) -> None:
    """This scheduled run reads the newest input, which is all that those queued behind it would do.
    Without this, a slow analysis or a night's sleep would leave a backlog."""
    deployment = DeploymentFilter.model_validate({"id": {"any_": [flow_run.deployment_id]}})
    overdue = FlowRunFilter.model_validate(
        {
            "state": {"type": {"any_": ["SCHEDULED"]}},
            "next_scheduled_start_time": {"before_": datetime.now(UTC)},
        }
    )
    with get_client(sync_client=True) as client:
        for queued in client.read_flow_runs(deployment_filter=deployment, flow_run_filter=overdue):
            if queued.auto_scheduled and queued.parameters == flow_run.parameters:
                with suppress(ObjectNotFound):
                    client.delete_flow_run(queued.id)
