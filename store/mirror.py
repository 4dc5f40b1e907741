"""Keep a run's work in step with its store's remote, if it has one."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ghive.store.artifacts import Artifact
from ghive.store.errors import DamageError, RemoteError
from ghive.store.layout import Store
from ghive.store.remote import Remote, name_of
from ghive.store.runs import RunRecord

_PAUSE_SECONDS = 60  # after a failure, so that an outage does not cost a time-out for each block


class Mirror:
    """The local store is the working copy, so an outage is told once and the run goes on.

    That is unless the remote is `essential`, as it is between workers that share no disk.
    """

    def __init__(self, store: Store, scratch: Path, notify: Callable[[str], None]) -> None:
        self._store, self._scratch, self._notify = store, scratch, notify
        self.essential = self._in_step = self._announced = False
        self._failed_at: float | None = None

    def fetch(self, artifact: Artifact) -> bool:
        """Whether a sound copy was fetched."""
        with self._attempt() as remote:
            try:
                return remote is not None and self._store.fetch(artifact)
            except DamageError as error:
                self._notify(f"Recomputing, since {error}.")
        return False

    def fetch_checkpoints(self, key: str) -> None:
        with self._attempt() as remote:
            for name in remote.sizes(f"checkpoints/{key}") if remote else ():
                part = self._store.checkpoint(key, Path(name).stem)
                if name == name_of(part) and part.problems():
                    self.fetch(part)

    def send(self, artifact: Artifact) -> None:
        with self._attempt() as remote:
            if remote:
                remote.send(artifact, self._scratch)

    def drop_checkpoints(self, key: str, *, but: Artifact) -> None:
        """Delete what a later checkpoint or the finished artifact replaces, once that is there."""
        with self._attempt() as remote:
            if (
                remote
                and (names := remote.sizes(f"checkpoints/{key}"))
                and remote.has(name_of(but))
            ):
                for name in names.keys() - {name_of(but)}:
                    remote.delete(name)

    def announce(self, record: RunRecord) -> None:
        """Send the record, which keeps gc off its keys. It says "completed" only if all is there."""
        self._announced = True
        with self._attempt() as remote:
            if remote and (self._in_step or record.status != "completed"):
                self._send_record(remote, record)

    def update(self, record: RunRecord) -> None:
        """Send an announced record again, or take it back if the run has dropped it."""
        if self._announced and self._store.record_path(record.id).exists():
            self.announce(record)
        elif self._announced:
            with self._attempt() as remote:
                if remote:
                    remote.delete(f"runs/{record.id}.json")

    def catch_up(self, record: RunRecord) -> None:
        """Send the finished stages that the remote lacks, even if it has just failed."""
        self._failed_at = None
        with self._attempt("This run is only in the local store; repeat it to copy it.") as remote:
            if remote is None:
                return
            self._send_record(remote, record)
            done = [entry.recipe for entry in record.stages if entry.state != "pending"]
            for artifact in map(self._store.artifact_of, done):
                if not remote.has(name_of(artifact)):
                    remote.send(artifact, self._scratch)
            self._in_step = len(done) == len(record.stages)

    def _send_record(self, remote: Remote, record: RunRecord) -> None:
        remote.write(f"runs/{record.id}.json", self._store.record_path(record.id))

    @contextmanager
    def _attempt(self, sequel: str = "The run goes on without it.") -> Iterator[Remote | None]:
        failed_at = self._failed_at
        paused = failed_at is not None and time.monotonic() < failed_at + _PAUSE_SECONDS
        try:
            yield None if paused and not self.essential else self._store.remote
        except RemoteError as error:
            if self.essential:
                raise
            self._failed_at = time.monotonic()
            if failed_at is None:
                self._notify(f"The remote {error}. {sequel}")
