"""Whether the files that runs wrote are still as written, and still the latest word."""

from pathlib import Path

from ghive.flows.audit.recorded import located, place_of, places
from ghive.flows.settings import OUTPUTS
from ghive.flows.staging import local_copy
from ghive.report import PAGE
from ghive.store.errors import RemoteError, StoreError
from ghive.store.files import content_digest
from ghive.store.layout import Store
from ghive.store.runs import RunRecord, newest_first
from ghive.store.urls import is_url, redacted
from ghive.store.verification import Check
from ghive_lib.errors import InputError

_ENDED_BADLY = ("failed", "interrupted")


def stale_outputs(store: Store, records: list[RunRecord]) -> dict[str, RunRecord]:
    """The files that a schedule has failed to renew, each with the first run that failed to."""
    found: dict[str, RunRecord] = {}
    for record in records:
        for place in places(located(store, record), OUTPUTS).values():
            if record.status == "completed":
                found.pop(place, None)
            elif record.scheduled and record.status in _ENDED_BADLY:
                found.setdefault(place, record)
    return found


def failure_since_latest(store: Store) -> str | None:
    """A warning, if a scheduled run has failed since the last run that completed."""
    for record in newest_first(store):
        if record.status == "completed":
            break
        if record.scheduled and record.status in _ENDED_BADLY:
            return f"The latest results may be stale: {_failure(record)}."
    return None


def check_outputs(store: Store, chosen: list[RunRecord], records: list[RunRecord]) -> list[Check]:
    """Each file that the chosen runs wrote, against the last of them to write it."""
    last = {place: record for record in chosen for place in _written(store, record)}
    stale, checks = stale_outputs(store, records), []
    for place, record in last.items():
        checks.append(check := Check(place))
        try:
            digest = _digest_at(place)
        except (InputError, StoreError, OSError) as error:
            reason = error if isinstance(error, RemoteError | StoreError) else "it is not there"
            check.output = f"not checked: {reason}"
            continue
        since = [each for each in records if each.started >= record.started]
        writers = [each for each in since if _written(store, each).get(place) == digest]
        if not writers:
            check.output, check.problems = "edited", [f"is not as run {record.id} wrote it"]
            continue
        own = record.id in (each.id for each in writers)
        check.output = f"as run {record.id} wrote it" if own else f"replaced by run {writers[0].id}"
        if place in stale:
            check.output += f", and stale: {_failure(stale[place])}"
    return checks


def find_writer(store: Store, file: str, records: list[RunRecord]) -> tuple[RunRecord, Check]:
    """The last run that wrote this content, under whatever name; or else that wrote this path."""
    place = redacted(file) if is_url(file) else str(Path(file).absolute())
    digest, check = _digest_at(file), Check(place)
    for record in reversed(records):
        for path in (p for p, each in _written(store, record).items() if each == digest):
            check.output = f"as run {record.id} wrote it"
            if failed := stale_outputs(store, records).get(path):
                check.output, check.problems = "stale", [f"{check.output}, but {_failure(failed)}"]
            return record, check
    for record in reversed(records):
        if digest == _report_digest(store, record):
            check.output = f"the report of run {record.id}"
            return record, check
    for record in (record for record in reversed(records) if record.status == "completed"):
        if place in _written(store, record):
            check.output, check.problems = "edited", [f"is not as run {record.id} wrote it"]
            return record, check
        if record.outputs is None and place in places(record.settings, OUTPUTS).values():
            check.output = "unrecorded"
            check.problems = [f"run {record.id} wrote this path, but did not record the hash"]
            return record, check
    raise InputError(
        f"No run in {store.root} wrote {place}. It was edited, or comes from another store or from "
        "`ghive results`, which records nothing."
    )


def _written(store: Store, record: RunRecord) -> dict[str, str]:
    outputs = (record.outputs or {}).values()
    return {place_of(store, record, each["path"]): each["sha256"] for each in outputs}


def _report_digest(store: Store, record: RunRecord) -> str | None:
    if record.status != "completed":
        return None
    report = store.artifact_of(record.stage("report").recipe)
    return report.manifest["files"].get(PAGE) if report.exists() else None


def _digest_at(place: str) -> str:
    with local_copy(place) as path:
        return content_digest(path)


def _failure(record: RunRecord) -> str:
    return f"the scheduled run {record.id} did not finish ({record.error or record.status})"
