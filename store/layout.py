"""The store's folder: where everything lies, its format version, and its locks."""

import json
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from ghive.store.artifacts import FORMAT, Artifact, check_format
from ghive.store.errors import DamageError, StoreError
from ghive.store.files import replace_file
from ghive.store.keys import Recipe
from ghive.store.locks import holding, is_held
from ghive.store.remote import Remote, name_of
from ghive.store.urls import is_url, is_web, locate, redacted

KEY = re.compile(r"[0-9a-f]{32}")
RUN_ID = re.compile(r"\d{8}-\d{6}-[0-9a-f]{6}")
_MARKER = "ghive-store.json"


def new_run_id(started: datetime | None = None) -> str:
    return f"{started or datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"


def _remote_at(url: str, root: Path) -> Remote:
    if not is_url(url):
        url = str(Path(url).expanduser().absolute())
    if is_web(url):
        raise StoreError(
            f"{redacted(url)} cannot be a remote. Use s3://, gs://, az:// or a folder."
        )
    system, path = locate(url)
    is_store = os.path.exists(f"{path}/{_MARKER}")  # noqa: PTH110 (an outage must not raise here)
    if "file" in system.protocol and (is_store or os.path.realpath(path) == os.path.realpath(root)):
        raise StoreError(f"{url} is a store, which --store takes. Give --remote another folder.")
    return Remote(url)


@dataclass(frozen=True)
class Store:
    """A folder of artifacts and run records. Nothing in it names the folder, so it can move."""

    root: Path
    remote: Remote | None = None

    @classmethod
    def at(cls, root: str | os.PathLike[str], remote: str | None = None) -> "Store":
        """The store at `root`, which need not exist yet. Nothing is written."""
        if re.match(r"[a-z][\w+]+:/", str(root)):
            raise StoreError("--store is a folder on this machine. Give a URL to --remote.")
        folder = Path(root).expanduser().absolute()
        store = cls(folder, _remote_at(remote, folder) if remote else None)
        if any(path.is_file() for path in (store.root, *store.root.parents)):
            raise StoreError(f"The store {root} is not a folder. Give a folder with --store.")
        check_format(store._format(), store.root)
        return store

    @classmethod
    def existing(cls, root: str | os.PathLike[str], remote: str | None = None) -> "Store":
        store = cls.at(root, remote)
        if store.remote and not store.remote.sizes("runs"):
            store.remote.require_bucket()
            raise StoreError(f"There is no run at {remote}. `ghive run --remote` copies one there.")
        if not store.remote and not (store.root / _MARKER).exists() and not any(store.artifacts()):
            raise StoreError(
                f"There is no ghive store at {root}. Give its folder with --store, "
                "or make one with `ghive run` or `ghive demo`."
            )
        return store

    @classmethod
    @contextmanager
    def opened(cls, root: str | os.PathLike[str], remote: str | None) -> Iterator["Store"]:
        """The store; or, given a remote, that alone, seen through an empty temporary store."""
        if remote is None:
            yield cls.existing(root)
            return
        with tempfile.TemporaryDirectory(prefix="ghive-") as folder:
            yield cls.existing(folder, remote)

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
        if not re.fullmatch(r"[\w-]+", stage):  # a record may come from someone else's store
            raise StoreError(f"{stage!r} cannot be the name of a stage.")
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

    def unpacked(self, run_id: str) -> Path:
        """The folder of the inputs, outputs and notes that came in a run's pack."""
        return self.root / "packs" / run_id

    def scratch(self, run_id: str) -> Path:
        return self.root / "tmp" / run_id

    def abandoned_scratch(self) -> list[Path]:
        """The scratch folders that killed runs left."""
        folders = (path for path in sorted(self.root.glob("tmp/*")) if RUN_ID.fullmatch(path.name))
        return [path for path in folders if not self.is_locked(path.name)]

    def lock_path(self, name: str) -> Path:
        return self.root / "locks" / f"{name}.lock"

    def lock(
        self, name: str, waiting: Callable[[], None] = lambda: None
    ) -> AbstractContextManager[None]:
        return holding(self.lock_path(name), waiting)

    def is_locked(self, name: str) -> bool:
        return is_held(self.lock_path(name))

    @contextmanager
    def working(self, run_id: str) -> Iterator[Path]:
        """A scratch folder that counts as in use meanwhile, and is swept up after a kill."""
        self.prepare()
        try:
            with self.lock(run_id):
                yield self.scratch(run_id)
        finally:
            shutil.rmtree(self.scratch(run_id), ignore_errors=True)
            with suppress(OSError):
                self.lock_path(run_id).unlink()

    def fetch(self, artifact: Artifact) -> bool:
        """Bring an artifact from the remote, with every hash checked. False if it has none."""
        if self.remote is None:
            return False
        with self.working(new_run_id()) as scratch:
            return self.remote.fetch(artifact, scratch)

    def at_hand(self, artifact: Artifact) -> Artifact:
        """An artifact that another machine may have made."""
        if self.remote and not artifact.exists():
            self.prepare()
            with self.lock(f"fetching-{artifact.path.name}"):
                if not artifact.exists() and not self.fetch(artifact):
                    raise DamageError(f"the remote has no {name_of(artifact)}")
        return artifact
