"""Garbage collection: what no kept or running run needs."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from ghive.store.artifacts import remove
from ghive.store.files import size_of
from ghive.store.layout import KEY, RUN_ID, Store, new_run_id
from ghive.store.remote import Remote
from ghive.store.runs import RunRecord, damaged_record, read_run, read_runs, run_ids

# Shaped like a run id, so that whatever a killed collection leaves is swept up like any scratch.
_TRASH = "00000000-000000-000000"
# No lock reaches another machine, so its unfinished run or upload counts as alive for this long.
_LEASE = timedelta(days=7)


@dataclass(frozen=True)
class Garbage:
    kind: str  # "run", "artifact", "checkpoint", "pack" or "scratch"
    path: str  # relative to the store
    bytes: int


def collect(store: Store, *, keep: int | None = None, delete: bool = False) -> list[Garbage]:
    """List, and with `delete` remove, what is not needed. `keep` limits the runs that count.

    Only names that the store itself gives are ever listed, so a user's own files are safe.
    """
    if store.remote:
        return _collect_remote(store, store.remote, keep, delete)
    if not delete:
        return _find(store, keep)
    # Runs claim their keys under the same lock, so none can start needing what is on the list.
    with store.working(_TRASH) as trash, store.lock("store"):
        garbage = _find(store, keep)
        for item in garbage:
            path = store.root / item.path
            if path.is_dir():
                remove(path, trash)
            else:
                path.unlink(missing_ok=True)
            store.lock_path(path.stem).unlink(missing_ok=True)
    return garbage


def _collect_remote(store: Store, remote: Remote, keep: int | None, delete: bool) -> list[Garbage]:
    # Objects are listed before records are read, and a run sends its record before its objects.
    sizes: dict[str, int] = {}
    for folder in ("runs", "stages", "checkpoints", "tmp"):
        sizes |= remote.sizes(folder)
    dropped, needed, running = _needs(store, keep)
    expired = f"tmp/{new_run_id(datetime.now(UTC) - _LEASE)}"
    garbage = [Garbage("run", n, sizes[n]) for run in dropped if (n := f"runs/{run}.json") in sizes]
    for name, size in sizes.items():
        key = found[0] if (found := KEY.search(name)) else ""
        if re.fullmatch(rf"stages/[^/]+/{KEY.pattern}\.zip", name) and key not in needed:
            garbage.append(Garbage("artifact", name, size))
        elif re.fullmatch(rf"checkpoints/{KEY.pattern}/[^/]+\.zip", name) and key not in running:
            if key not in needed or f"stages/{needed[key]}/{key}.zip" in sizes:
                garbage.append(Garbage("checkpoint", name, size))
        elif re.fullmatch(rf"tmp/{RUN_ID.pattern}", name) and name < expired:
            garbage.append(Garbage("scratch", name, size))
    if not delete:
        return garbage
    deleted = []
    for item in garbage:
        # There is no lock to hold, so look again for a run that has begun since.
        begun = (read_run(store, run) for run in run_ids(store) if f"runs/{run}.json" not in sizes)
        if not any(entry.recipe.key in item.path for record in begun for entry in record.stages):
            remote.delete(item.path)
            deleted.append(item)
    return deleted


def _needs(store: Store, keep: int | None) -> tuple[list[str], dict[str, str], set[str]]:
    """The runs to give up, the stage of each key that is needed, and the keys in use just now."""
    records, damaged = read_runs(store)
    if damaged:
        raise damaged_record(store, damaged[0], ", so what that run needs is unknown")
    kept = records if keep is None else _kept(records, keep)
    needed = {e.recipe.key: e.recipe.stage for record in kept for e in record.stages}
    running = {e.recipe.key for record in kept if _is_alive(record) for e in record.stages}
    kept_ids = {record.id for record in kept}
    return [record.id for record in records if record.id not in kept_ids], needed, running


def _find(store: Store, keep: int | None) -> list[Garbage]:
    dropped, needed, running = _needs(store, keep)

    def resumable(key: str) -> bool:
        return key in running or (key in needed and not store.artifact(needed[key], key).exists())

    # Records go first: a collection that is killed then leaves no run without its artifacts.
    paths: dict[str, list[Path]] = {
        "run": [store.record_path(run) for run in dropped],
        "artifact": [artifact.path for artifact in store.artifacts() if artifact.key not in needed],
        "checkpoint": [
            path
            for path in sorted(store.root.glob("checkpoints/*"))
            if KEY.fullmatch(path.name) and not resumable(path.name)
        ],
        "pack": [
            path
            for path in sorted(store.root.glob("packs/*"))
            if RUN_ID.fullmatch(path.name)
            and (path.name in dropped or not store.record_path(path.name).exists())
        ],
        "scratch": store.abandoned_scratch(),
    }
    return [
        Garbage(kind, path.relative_to(store.root).as_posix(), size_of(path))
        for kind, found in paths.items()
        for path in found
    ]


def _kept(records: list[RunRecord], keep: int) -> list[RunRecord]:
    """Of each flow: the `keep` newest results, any unfinished run since, and whatever is running.

    Runs with the same stages are one result, kept as the newest of them.
    """
    kept = []
    results: dict[str, set[frozenset[str]]] = {}
    for record in reversed(records):
        seen, keys = results.setdefault(record.flow, set()), record.keys
        is_repeat = record.status == "completed" and keys in seen
        if _is_alive(record) or (len(seen) < keep and not is_repeat):
            kept.append(record)
        if record.status == "completed":
            seen.add(keys)
    return kept


def _is_alive(record: RunRecord) -> bool:
    age = datetime.now(UTC) - datetime.fromisoformat(record.started)
    return record.status == "running" or (record.status == "unfinished" and age < _LEASE)
