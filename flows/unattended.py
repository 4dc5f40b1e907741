"""A run that Prefect started: its record even when it fails, and the events that it sends."""

from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from ghive.flows import ANALYSIS, BY_LEVEL
from ghive.flows.audit.diff import KINDS
from ghive.flows.by_level import Levels
from ghive.flows.run import Listener
from ghive.flows.settings import Settings
from ghive.flows.summary import SHRUNK, Summary
from ghive.store.errors import DamageError, StoreError
from ghive.store.layout import RUN_ID, Store, new_run_id
from ghive.store.mirror import Mirror
from ghive.store.runs import new_record, read_run
from ghive.store.urls import redacted

FINDINGS_CHANGED, INPUT_SHRANK = "ghive.findings.changed", "ghive.input.shrank"
RUN_FAILED = "ghive.run.failed"


class FlowLog(Listener):
    """A flow that Prefect started has no terminal, so its notices go to Prefect's log."""

    def __init__(self) -> None:
        from prefect.runtime import flow_run

        # A caller may name the flow run otherwise, or have Prefect try it again under one name.
        is_ours = RUN_ID.fullmatch(name := str(flow_run.name)) and flow_run.run_count == 1
        self.scheduled_as: str = name if is_ours else new_run_id()

    def notice(self, text: str) -> None:
        from prefect import get_run_logger

        get_run_logger().warning(text)


def record_failure(settings: Settings, run_id: str, reason: str) -> None:
    """Leave a record of a scheduled run that failed, however early, unless it has one."""
    with suppress(OSError, StoreError, DamageError):  # they must not hide the first error
        store = Store.at(settings.store, settings.remote)
        store.prepare()
        if store.record_path(run_id).exists():
            record = read_run(store, run_id)
        else:
            flow = BY_LEVEL if settings.by else ANALYSIS
            record = new_record(flow, settings.recorded(), datetime.now(UTC), run_id)
        if record.status != "failed":
            record.status, record.error = "failed", redacted(reason)
            record.save(store)
            Mirror(store, store.scratch(run_id), lambda _: None).catch_up(record)


def announce_failure(run_id: str, reason: str, deployment: UUID | None) -> None:
    """Send Prefect an event for a failure.

    Its own Failed event can wait 15 minutes for the Scheduled one, which a schedule never sends.
    """
    from prefect.events import emit_event

    role = {"prefect.resource.role": "deployment"}
    related = [{"prefect.resource.id": f"prefect.deployment.{deployment}", **role}]
    payload = {"text": f"ghive run {run_id} failed. {redacted(reason)}", "run": run_id}
    resource = {"prefect.resource.id": f"ghive.run.{run_id}"}
    emit_event(RUN_FAILED, resource, related=related if deployment else None, payload=payload)


def announce(outcome: Summary | Levels) -> None:
    """Send Prefect an event if the findings have changed, and one if the input has shrunk."""
    from prefect.events import emit_event

    runs = outcome.runs if isinstance(outcome, Levels) else {None: outcome}
    for level, run in runs.items():
        if (change := run.last_change).get("run") != run.run:
            continue
        resource = {"prefect.resource.id": f"ghive.run.{run.run}"}
        about: dict[str, Any] = {"run": run.run, "since": change["since"], "level": level}
        where = f"ghive run {run.run}" + f" ({level})" * (level is not None)
        if any(change[kind] for kind in KINDS):
            text = f"{where}: {'; '.join(change['what'])}."
            counts = {kind: change[kind] for kind in KINDS}
            emit_event(FINDINGS_CHANGED, resource, payload={"text": text, **about, **counts})
        if shrunk := [text for text in run.warnings if SHRUNK in text]:
            text = f"{where}: {' '.join(shrunk)}"
            emit_event(INPUT_SHRANK, resource, payload={"text": text, **about})
