"""Garbage collection: what no kept or running run needs."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from ghive.store.artifacts import remove
from ghive.store.errors import DamageError
from ghive.store.files import size_of
from ghive.store.layout import KEY, RUN_ID, Store
from ghive.store.runs import RunRecord, read_runs

# Shaped like a run id, so that whatever a killed collection leaves is swept up like any scratch.
_TRASH = "00000000-000000-000000"


@dataclass(frozen=True)
class Garbage:
    kind: str  # "run", "artifact", "checkpoint" or "scratch"
    path: str  # relative to the store
    bytes: int


def collect(store: Store, *, keep: int | None = None, delete: bool = False) -> list[Garbage]:
    """List, and with `delete` remove, what is not needed. `keep` limits the runs that count.

    Only names that the store itself gives are ever listed, so a user's own files are safe.
    """
    if not delete:
        return _find(store, keep)
    store.prepare()
    # Runs claim their keys under the same lock, so none can start needing what is on the list.
    with store.lock("store"), store.lock(_TRASH):
        garbage = _find(store, keep)
        for item in garbage:
            path = store.root / item.path
            if path.is_dir():
                remove(path, store.scratch(_TRASH))
            else:
                path.unlink(missing_ok=True)
            store.lock_path(path.stem).unlink(missing_ok=True)
        shutil.rmtree(store.scratch(_TRASH), ignore_errors=True)
    return garbage


def _find(store: Store, keep: int | None) -> list[Garbage]:
    records, damaged = read_runs(store)
    if damaged:
        raise DamageError(
            f"the record of run {damaged[0]} does not match its checksum, so what that run needs "
            f"is unknown; to give the run up, delete {store.record_path(damaged[0])}"
        )
    kept = _kept(records, keep)
    needed = {e.recipe.key: e.recipe.stage for record in kept for e in record.stages}
    running = {e.recipe.key for record in kept if record.status == "running" for e in record.stages}
    kept_ids = {record.id for record in kept}

    def resumable(key: str) -> bool:
        return key in running or (key in needed and not store.artifact(needed[key], key).exists())

    # Records go first: a collection that is killed then leaves no run without its artifacts.
    paths: dict[str, list[Path]] = {
        "run": [store.record_path(record.id) for record in records if record.id not in kept_ids],
        "artifact": [artifact.path for artifact in store.artifacts() if artifact.key not in needed],
        "checkpoint": [
            path
            for path in sorted(store.root.glob("checkpoints/*"))
            if KEY.fullmatch(path.name) and not resumable(path.name)
        ],
        "scratch": [
            path
            for path in sorted(store.root.glob("tmp/*"))
            if RUN_ID.fullmatch(path.name) and not store.is_locked(path.name)
        ],
    }
    return [
        Garbage(kind, path.relative_to(store.root).as_posix(), size_of(path))
        for kind, found in paths.items()
        for path in found
    ]


def _kept(records: list[RunRecord], keep: int | None) -> list[RunRecord]:
    """Of each flow: the `keep` newest completed runs, any run since, and whatever is running."""
    if keep is None:
        return records
    kept = []
    completed: dict[str, int] = {}
    for record in reversed(records):
        if record.status == "running" or completed.get(record.flow, 0) < keep:
            kept.append(record)
        completed[record.flow] = completed.get(record.flow, 0) + (record.status == "completed")
    return kept
