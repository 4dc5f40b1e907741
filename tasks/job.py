"""What a task is given: its parameters, its inputs and a place for checkpoints."""

import math
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ghive.inputs.log import Progress, silently
from ghive.store.artifacts import Artifact, Content, remove
from ghive.store.keys import Recipe
from ghive.store.layout import Store
from ghive.store.mirror import Mirror

if TYPE_CHECKING:
    import xarray as xr

    from ghive.store.remote_array import WorkerCache

_LOADED_SHARE = 0.002  # of the memory budget, for each input that is kept
Block = dict[str, int]


@dataclass(eq=False)
class Workspace:
    """What the stages of one run share. None of it is in a key, so none may change a result."""

    store: Store
    scratch: Path
    memory: int
    block_size: int | None = None
    checkpoint_seconds: float = 10.0
    threads: int | None = None
    mapper: Any = None  # spreads the library's passes over a cluster
    source: Any = None  # the settings that name files outside the store
    progress: Progress = silently
    notify: Callable[[str], None] = silently
    loaded: dict[Any, Any] = field(default_factory=dict)  # read once, used by many stages
    storage_seconds: float = 0.0
    on_worker: bool = False
    worker_cache: "WorkerCache | None" = None  # set if the workers cannot see the store

    def __post_init__(self) -> None:
        self.mirror = Mirror(self.store, self.scratch, lambda text: self.notify(text))

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker gets references only.
        return _on_worker, (
            self.worker_cache or self.store,
            self.scratch.name,
            self.memory,
            self.block_size,
        )

    @contextmanager
    def storage(self) -> Iterator[None]:
        """Count the time spent inside as the cost of storing."""
        start = time.perf_counter()
        try:
            yield
        finally:
            self.storage_seconds += time.perf_counter() - start


def _on_worker(
    place: "Store | WorkerCache", run_id: str, memory: int, size: int | None
) -> Workspace:
    store = place if isinstance(place, Store) else place.store()
    # One thread, since the cluster is the parallelism.
    workspace = Workspace(store, store.scratch(run_id), memory, size, threads=1, on_worker=True)
    workspace.mirror.essential = store is not place
    return workspace


class Job:
    """One stage of one run: its parameters, its inputs and its checkpoints."""

    def __init__(self, recipe: Recipe, workspace: Workspace) -> None:
        self.recipe, self.workspace, self.params = recipe, workspace, recipe.params

    def input(self, name: str) -> Artifact:
        store = self.workspace.store
        return store.at_hand(store.artifact(*self.recipe.inputs[name].split("/")))

    def load(self, name: str, *, without: Collection[str] = ()) -> "xr.Dataset":
        """An input. Its large arrays of numbers are read only if the stage uses them."""
        loaded, key = self.workspace.loaded, (self.recipe.inputs[name], *sorted(without))
        with self.workspace.storage():
            if key not in loaded:
                artifact, most = self.input(name), _LOADED_SHARE * self.workspace.memory
                large = [
                    each
                    for each, about in artifact.variables.items()
                    if about["data_type"].startswith("float")
                    and 8 * math.prod(about["shape"]) > most
                ]
                dataset = artifact.load(without=without, deferred={*large} - {*without})
                if dataset.nbytes > most:
                    return dataset
                loaded[key] = dataset
            return loaded[key].copy(deep=True)

    def publish(self, artifact: Artifact, content: "xr.Dataset | Content") -> Artifact:
        content = content if isinstance(content, Content) else Content(content)
        with self.workspace.storage():
            artifact = artifact.publish(self.recipe, content, self.workspace.scratch)
            self.workspace.mirror.send(artifact)
        return artifact

    def block(self, block: Block) -> Artifact:
        name = "-".join(f"{name}{value}" for name, value in block.items())
        return self.workspace.store.checkpoint(self.recipe.key, name)

    def load_blocks(self, blocks: Iterable[Block]) -> "list[xr.Dataset]":
        with self.workspace.storage():
            return [self.workspace.store.at_hand(self.block(block)).load() for block in blocks]

    def is_sound(self, artifact: Artifact, *, fetch: bool = False) -> bool:
        """Whether an artifact is there, or can be fetched, and may be used. Damage is reported."""
        with self.workspace.storage():
            was_there = artifact.exists()
            problems = artifact.problems() if was_there else ["it is missing"]
            fetched = bool(problems) and fetch and self.workspace.mirror.fetch(artifact)
        if was_there and problems:
            where = artifact.path.relative_to(self.workspace.store.root)
            more = f", and {len(problems) - 1} more" if len(problems) > 1 else ""
            remedy = "fetched again" if fetched else "recomputed"
            self.workspace.notify(f"{where} is damaged ({problems[0]}{more}), so it is {remedy}.")
        return fetched or not problems


class Checkpoints:
    """The saved state of a long iteration: the newest replaces the one before."""

    def __init__(self, job: Job) -> None:
        self._job, self._workspace = job, job.workspace
        saved = job.workspace.store.checkpoints(job.recipe.key).glob("state*")
        self._numbers = sorted(int(path.name.removeprefix("state")) for path in saved)
        self._due = time.monotonic() + job.workspace.checkpoint_seconds

    def newest(self) -> "xr.Dataset | None":
        for number in reversed(self._numbers):
            if self._job.is_sound(saved := self._job.block({"state": number})):
                self._workspace.notify(f"{self._job.recipe.stage} resumes from a checkpoint.")
                saved = self._workspace.store.at_hand(saved)
                return saved.load(deferred={*saved.variables} - {"state"})
        return None

    def offer(self, snapshot: "Callable[[], xr.Dataset]") -> None:
        """Save `snapshot()` if enough time has passed since the last."""
        if (start := time.monotonic()) < self._due:
            return
        older, self._numbers = self._numbers, [max(self._numbers, default=0) + 1]
        saved = self._job.publish(self._job.block({"state": self._numbers[0]}), snapshot())
        self._workspace.mirror.drop_checkpoints(self._job.recipe.key, saved)
        for number in older:
            remove(self._job.block({"state": number}).path, self._workspace.scratch)
        now = time.monotonic()  # a slow checkpoint is taken less often, to bound its share
        self._due = now + self._workspace.checkpoint_seconds * max(now - start, 1)
