"""Run records: which artifacts a run used, with which settings, and at what cost."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import Any

from ghive.store.artifacts import FORMAT, Artifact, check_format
from ghive.store.environment import environment
from ghive.store.errors import DamageError, RecordError, StoreError
from ghive.store.files import replace_file, restored, sealed, unsealed
from ghive.store.keys import Recipe
from ghive.store.layout import RUN_ID, Store, new_run_id
from ghive.store.urls import redacted

RECENT = ("latest", "previous")


@dataclass
class StageRecord:
    recipe: Recipe
    state: str = "pending"  # then "computed" or "cached"
    seconds: float = 0.0
    compute_seconds: float = 0.0
    storage_seconds: float = 0.0  # writing, syncing, hashing and loading
    peak_memory: int = 0  # resident bytes
    notices: list[str] = field(default_factory=list)  # damage found, checkpoints used

    def describe(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if name != "recipe"}
        return {"stage": self.recipe.stage, "key": self.recipe.key, **fields}


@dataclass
class RunRecord:
    id: str
    flow: str
    started: str
    settings: dict[str, Any]
    status: str = "running"  # then "completed", "failed" or "interrupted"; see read_run
    seconds: float = 0.0
    error: str | None = None
    stages: list[StageRecord] = field(default_factory=list)
    # Releases up to 0.2 recorded neither of these two.
    outputs: dict[str, dict[str, str]] | None = None  # by setting: its "path" and its "sha256"
    environment: dict[str, Any] | None = None
    scheduled: bool = False  # started by Prefect, with nobody watching
    changes: dict[str, Any] | None = None  # what a scheduled run found changed
    pack: str | None = None  # the run in whose pack this came; its paths start from that pack

    @property
    def data(self) -> dict[str, str]:
        """The hash of each file that the run read."""
        return {name: digest for e in self.stages for name, digest in e.recipe.data.items()}

    @property
    def pending(self) -> bool:
        return any(entry.state == "pending" for entry in self.stages)

    @property
    def finished(self) -> list[str]:
        return [entry.recipe.stage for entry in self.stages if entry.state != "pending"]

    @property
    def keys(self) -> frozenset[str]:
        """Runs with the same keys have the same result."""
        return frozenset(entry.recipe.key for entry in self.stages)

    def stage(self, name: str) -> StageRecord:
        for entry in self.stages:
            if entry.recipe.stage == name:
                return entry
        names = ", ".join(dict.fromkeys(entry.recipe.stage for entry in self.stages))
        if not names:
            raise StoreError(f"Run {self.id} failed before its first stage: {self.error}")
        raise StoreError(f"Run {self.id} has no stage {name!r}. Its stages are: {names}.")

    def sealed(self) -> bytes:
        stages = [vars(entry) | {"recipe": entry.recipe.document} for entry in self.stages]
        return sealed({"format": FORMAT, **vars(self), "stages": stages})

    def save(self, store: Store) -> None:
        replace_file(store.record_path(self.id), self.sealed())


def new_record(
    flow: str, settings: dict[str, Any], now: datetime, scheduled_as: str | None
) -> RunRecord:
    """`scheduled_as` is the id that a scheduled run was given before it read its input."""
    run_id, started = scheduled_as or new_run_id(now), now.isoformat(timespec="microseconds")
    return RunRecord(
        run_id,
        flow,
        started,
        settings,
        outputs={},
        environment=environment(),
        scheduled=bool(scheduled_as),
    )


@contextmanager
def recording(
    store: Store,
    flow: str,
    settings: dict[str, Any],
    recipes: Iterable[Recipe],
    scheduled_as: str | None = None,
) -> Iterator[RunRecord]:
    """A new run, which counts as alive for as long as this context is open."""
    now = datetime.now(UTC)
    record = new_record(flow, settings, now, scheduled_as)
    with store.working(record.id) as scratch:
        for path in store.abandoned_scratch():
            shutil.rmtree(path, ignore_errors=True)
        try:
            claim(store, record, recipes)
            yield record
            record.status = "completed"
        except Exception as error:
            record.status, record.error = "failed", redacted(f"{type(error).__name__}: {error}")
            raise
        except BaseException:
            record.status = "interrupted"
            raise
        finally:
            shutil.rmtree(scratch, ignore_errors=True)  # first, to make room for the record
            record.seconds = (datetime.now(UTC) - now).total_seconds()
            record.environment = environment()  # by now its BLAS is loaded
            if record.status == "completed":
                record.save(store)
            elif store.record_path(record.id).exists():
                with suppress(OSError):  # a full disk must not hide the first error
                    record.save(store)


def claim(store: Store, record: RunRecord, recipes: Iterable[Recipe]) -> None:
    """Put artifacts on a run's record before it touches them, so that gc leaves them alone."""
    record.stages = [StageRecord(recipe) for recipe in recipes]
    with store.lock("store"):
        record.save(store)


def newly_killed(store: Store) -> list[str]:
    """The runs that died without a word, each told once."""
    locks = (path for path in store.root.glob("locks/*.lock") if RUN_ID.fullmatch(path.stem))
    found = []
    for path in (path for path in locks if store.record_path(path.stem).exists()):
        with suppress(OSError, DamageError):
            if read_run(store, path.stem).status == "interrupted" and not store.is_locked(
                path.stem
            ):
                path.unlink()
                found.append(path.stem)
    return found


def run_ids(store: Store) -> list[str]:
    """Oldest first, to the second, with those of the remote."""
    names = [
        *store.root.glob("runs/*"),
        *map(Path, store.remote.sizes("runs") if store.remote else ()),
    ]
    return sorted({p.stem for p in names if p.suffix == ".json" and RUN_ID.fullmatch(p.stem)})


def read_run(store: Store, run_id: str) -> RunRecord:
    """A run of another machine that has not ended is "unfinished": it may be alive or killed."""
    path = store.record_path(run_id)
    if store.remote and not path.exists():
        content, unended = store.remote.read(f"runs/{path.name}")[0], "unfinished"
    else:
        # Asked first: a run that ends between the two looks then reads as ended, not as killed.
        unended = "running" if store.is_locked(run_id) else "interrupted"
        content = None
        with suppress(FileNotFoundError):
            content = path.read_bytes()
    try:
        record = record_from(content or b"", path)
    except DamageError:
        raise damaged_record(store, run_id) from None
    if record.status == "running":
        record.status = unended
    return record


def record_from(content: bytes, path: Path) -> RunRecord:
    document = unsealed(content, path.name)
    check_format(document.pop("format"), path)
    stages = [entry | {"recipe": Recipe.stored(entry["recipe"])} for entry in document["stages"]]
    return restored(RunRecord, document | {"stages": [restored(StageRecord, e) for e in stages]})


def damaged_record(store: Store, run_id: str, consequence: str = "") -> RecordError:
    """The error for a record that cannot be read, with the one thing that cures it."""
    place: object = store.record_path(run_id)
    if store.remote and not store.record_path(run_id).exists():
        place = f"{store.remote.url}/runs/{run_id}.json"
    return RecordError(
        f"the record of run {run_id} does not match its checksum{consequence}. Running again does "
        f"not mend it: restore {place} from a backup, or delete that file to give the run up"
    )


def read_runs(store: Store) -> tuple[list[RunRecord], list[str]]:
    """The readable records, oldest first, and the ids of the damaged ones."""
    records, damaged, ids = [], [], run_ids(store)
    if store.remote:  # side by side
        store.remote.read(
            *(f"runs/{run}.json" for run in ids if not store.record_path(run).exists())
        )
    for run_id in ids:
        try:
            records.append(read_run(store, run_id))
        except DamageError:
            damaged.append(run_id)
    if damaged:  # or only collected meanwhile
        damaged = sorted({*damaged} & {*run_ids(store)})
    return sorted(records, key=lambda record: record.started), damaged


def newest_first(store: Store) -> Iterator[RunRecord]:
    """The readable records, each read only when it is reached."""
    # Ids are in order only to the second.
    for _, ids in groupby(reversed(run_ids(store)), key=lambda run_id: run_id[:15]):
        records = []
        for run_id in ids:
            with suppress(DamageError):
                records.append(read_run(store, run_id))
        yield from sorted(records, key=lambda record: record.started, reverse=True)


def find_run(store: Store, name: str, flow: str | None = None) -> RunRecord:
    """A run by its id, or either end of it, or as "latest" or "previous".

    Those two words count completed runs; with none completed, "latest" is the last one started.
    """
    if name in RECENT:
        return _recent_run(store, name, flow)
    matches = [run for run in run_ids(store) if run.startswith(name) or run.endswith(name)]
    if len(matches) != 1:
        how_many = f"{len(matches)} runs match" if matches else "No run matches"
        raise StoreError(f"{how_many} {name!r} in {store.root}. `ghive runs` lists their ids.")
    record = read_run(store, matches[0])
    if flow not in (None, record.flow):
        raise StoreError(f"Run {record.id} is a run of {record.flow}; this needs one of {flow}.")
    return record


def _recent_run(store: Store, name: str, flow: str | None) -> RunRecord:
    records, damaged = read_runs(store)
    records = [record for record in records if flow in (None, record.flow)]
    completed = [record for record in records if record.status == "completed"]
    found = (completed or records)[-1:] if name == "latest" else completed[-2:-1]
    # An id starts with its time. Passing over a newer, unreadable run would give old numbers.
    if damaged and (not found or damaged[-1][:15] >= found[0].id[:15]):
        raise damaged_record(store, damaged[-1], f", so the {name} run can only be named by its id")
    if not found:
        raise StoreError(f"There is no {name} run in {store.root}. `ghive runs` lists the runs.")
    return found[0]


def sound_artifact(store: Store, record: RunRecord, stage: str) -> Artifact:
    """A stage of a run, with every file checked."""
    entry = record.stage(stage)
    artifact = store.artifact(stage, entry.recipe.key)
    if not (problems := artifact.problems()) or store.fetch(artifact):
        return artifact
    if entry.state == "pending" and not artifact.exists():
        raise StoreError(
            f"Run {record.id} ({record.status}) has not reached its {stage} stage. "
            "Repeat its `ghive run` command to finish it."
        )
    raise DamageError(f"the {stage} stage of run {record.id}: {problems[0]}")
