"""The store's folder: where everything lies, its format version, and its locks."""

import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from ghive.store.artifacts import FORMAT, Artifact, check_format
from ghive.store.errors import StoreError
from ghive.store.files import replace_file
from ghive.store.keys import Recipe

KEY = re.compile(r"[0-9a-f]{32}")
RUN_ID = re.compile(r"\d{8}-\d{6}-[0-9a-f]{6}")
_MARKER = "ghive-store.json"


@dataclass(frozen=True)
class Store:
    """A folder of artifacts and run records. Nothing in it names the folder, so it can move."""

    root: Path

    @classmethod
    def at(cls, root: str | os.PathLike[str]) -> "Store":
        """The store at `root`, which need not exist yet. Nothing is written."""
        store = cls(Path(root).expanduser().absolute())
        if any(path.is_file() for path in (store.root, *store.root.parents)):
            raise StoreError(f"The store {root} is not a folder. Give a folder with --store.")
        check_format(store._format(), store.root)
        return store

    @classmethod
    def existing(cls, root: str | os.PathLike[str]) -> "Store":
        store = cls.at(root)
        if not (store.root / _MARKER).exists() and not any(store.artifacts()):
            raise StoreError(
                f"There is no ghive store at {root}. Give its folder with --store, "
                "or make one with `ghive run` or `ghive demo`."
            )
        return store

    def prepare(self) -> None:
        """Make the store ready for writing."""
        nearest = next(path for path in (self.root, *self.root.parents) if path.exists())
        if not os.access(nearest, os.W_OK):
            raise StoreError(f"{nearest} cannot be written to. Choose another folder with --store.")
        for folder in ("runs", "locks"):
            (self.root / folder).mkdir(parents=True, exist_ok=True)
        if self._format() != FORMAT:
            replace_file(self.root / _MARKER, json.dumps({"format": FORMAT}).encode())

    def problems(self) -> list[str]:
        return [] if self._format() == FORMAT else [f"{_MARKER} is missing or unreadable"]

    def _format(self) -> object:
        try:
            return json.loads((self.root / _MARKER).read_bytes())["format"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None  # each manifest states its format too, so this file can be rewritten

    def artifact(self, stage: str, key: str) -> Artifact:
        return Artifact(self.root / "stages" / stage / key, key)

    def artifact_of(self, recipe: Recipe) -> Artifact:
        return self.artifact(recipe.stage, recipe.key)

    def artifacts(self) -> Iterator[Artifact]:
        for path in sorted(self.root.glob("stages/*/*")):
            if KEY.fullmatch(path.name):
                yield Artifact(path, path.name)

    def checkpoints(self, key: str) -> Path:
        """The folder of finished parts of an artifact that is not finished itself."""
        return self.root / "checkpoints" / key

    def checkpoint(self, key: str, name: str) -> Artifact:
        return Artifact(self.checkpoints(key) / name, f"{key}/{name}")

    def record_path(self, run_id: str) -> Path:
        return self.root / "runs" / f"{run_id}.json"

    def scratch(self, run_id: str) -> Path:
        return self.root / "tmp" / run_id

    def lock_path(self, name: str) -> Path:
        return self.root / "locks" / f"{name}.lock"

    @contextmanager
    def lock(self, name: str, waiting: Callable[[], None] = lambda: None) -> Iterator[None]:
        """Exclude other processes and threads. The system frees it if its holder is killed."""
        lock = FileLock(self.lock_path(name), thread_local=False)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            waiting()
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def is_locked(self, name: str) -> bool:
        if not self.lock_path(name).exists():
            return False
        try:
            with FileLock(self.lock_path(name)).acquire(blocking=False):
                return False
        except Timeout:
            return True
        except OSError:
            return False  # a read-only copy, in which nothing can be running
