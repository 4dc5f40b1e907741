"""Keep a run's work in step with its store's remote."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any

from ghive.store.artifacts import Artifact
from ghive.store.errors import DamageError, RemoteError
from ghive.store.layout import Store
from ghive.store.remote import Remote, name_of
from ghive.store.runs import RunRecord

_PAUSE_SECONDS = 60  # after a failure, so that an outage does not cost a time-out for each block


def _if_reachable(method: Callable[..., Any]) -> Callable[..., bool]:
    """Hand the method the remote, if there is one that answers; otherwise it gives False."""

    @wraps(method)
    def attempt(self: "Mirror", *arguments: Any) -> bool:
        paused = time.monotonic() < self._paused_until and not self.essential
        if self._store.remote is None or paused:
            return False
        try:
            return bool(method(self, self._store.remote, *arguments))
        except RemoteError as error:
            if self.essential:
                raise
            if not self._paused_until:
                self._notify(f"The remote {error}. The run goes on without it.")
            self._paused_until = time.monotonic() + _PAUSE_SECONDS
            return False

    return attempt


class Mirror:
    """The local store is the working copy, so an outage is told once and the run goes on.

    That is unless the remote is `essential`, as it is between workers that share no disk.
    """

    def __init__(self, store: Store, scratch: Path, notify: Callable[[str], None]) -> None:
        self._store, self._scratch, self._notify = store, scratch, notify
        self.essential = self._announced = False
        self._paused_until = 0.0
        self._there: set[str] = set()  # keys that the remote is known to hold

    @_if_reachable
    def fetch(self, remote: Remote, artifact: Artifact) -> bool:
        """Whether a sound copy was fetched."""
        try:
            if remote.fetch(artifact, self._scratch):
                self._there.add(artifact.key)
                return True
        except DamageError as error:
            self._notify(f"Recomputing, since {error}.")
        return False

    @_if_reachable
    def fetch_checkpoints(self, remote: Remote, key: str) -> None:
        for name in remote.sizes(f"checkpoints/{key}"):
            part = self._store.checkpoint(key, Path(name).stem)
            if name == name_of(part) and part.problems():
                self.fetch(part)

    @_if_reachable
    def send(self, remote: Remote, artifact: Artifact) -> None:
        remote.send(artifact, self._scratch)
        self._there.add(artifact.key)

    @_if_reachable
    def drop_checkpoints(self, remote: Remote, key: str, successor: Artifact) -> None:
        """Delete what a later checkpoint or the finished artifact replaces, if that is there."""
        if successor.key in self._there:
            for name in remote.sizes(f"checkpoints/{key}").keys() - {name_of(successor)}:
                remote.delete(name)

    def catch_up(self, record: RunRecord) -> None:
        """Send the record, which keeps gc off its keys, and the stages that the remote lacks."""
        self._announced = True
        if not record.pending:  # the last chance
            self._paused_until = min(self._paused_until, time.monotonic())
        self.update(record)
        if self._store.remote and not self._send_missing(record) and not record.pending:
            self._notify("This run is only in the local store. Repeat it to copy it to the remote.")

    @_if_reachable
    def _send_missing(self, remote: Remote, record: RunRecord) -> bool:
        for recipe in (entry.recipe for entry in record.stages if entry.state != "pending"):
            self._there.discard(recipe.key)
            if not remote.has(name_of(artifact := self._store.artifact_of(recipe))):
                remote.send(artifact, self._scratch)
            self._there.add(recipe.key)
        return True

    @_if_reachable
    def update(self, remote: Remote, record: RunRecord) -> None:
        """Send the record as it is true of the remote, or take it back if the run dropped it."""
        if not self._announced:
            return
        if not self._store.record_path(record.id).exists():
            remote.delete(f"runs/{record.id}.json")
            return
        stages = [
            entry if entry.recipe.key in self._there else replace(entry, state="pending")
            for entry in record.stages
        ]
        copy = replace(record, stages=stages)
        if copy.pending and copy.status == "completed":
            copy.status = "running"
        with tempfile.TemporaryDirectory(prefix="ghive-") as folder:
            (file := Path(folder, "record")).write_bytes(copy.sealed())
            remote.write(f"runs/{record.id}.json", file)
