"""Start and stop a private Prefect server on the loopback interface.

The server is a child process (`server_process.py`) that lives as long as its standard input stays
open. The operating system closes that pipe however this process ends, `kill -9` included.
"""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Self

from ghive_lib.errors import InputError

_STOP_SECONDS = 30
_UNUSED_SECONDS = 7 * 86400


def server_folder() -> Path:
    """Where the server keeps its database, apart from the user's own `prefect.db`.

    One per Prefect version, so a database is migrated once and never upgraded under an older
    install; one per host, because SQLite cannot be shared through a network home folder.
    """
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser()
    return home.absolute() / "ghive" / f"{platform.node()}-{version('prefect')}"


def _prune_beside(folder: Path) -> None:
    """Containers that share a home folder each have a new host name, and would each leave one."""
    for database in folder.parent.glob("*/prefect.db"):
        with suppress(OSError):
            last_used = max(file.stat().st_mtime for file in database.parent.glob("prefect.db*"))
            if database.parent != folder and time.time() > last_used + _UNUSED_SECONDS:
                shutil.rmtree(database.parent)


class Server:
    """A server that starts in the background on creation; `wait` returns once it answers.

    A `scheduling` server also runs the scheduler and the UI. Port 0 takes any free port.
    """

    def __init__(self, *, scheduling: bool = False, port: int = 0) -> None:
        self._folder = server_folder()
        _prune_beside(self._folder)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed by stop)
        # -P keeps the working folder, with whatever modules it has, off the child's import path.
        command = [sys.executable, "-P", "-m", "ghive.flows.engine.server_process"]
        self._process = subprocess.Popen(
            [*command, str(self._folder), str(port), "scheduling" if scheduling else "recording"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env={k: v for k, v in os.environ.items() if not k.upper().startswith("PREFECT_")},
            start_new_session=True,  # Ctrl-C must not stop it before the last states are written
        )

    def wait(self) -> str:
        """The address of the API, once the server is ready."""
        assert self._process.stdout is not None
        for line in self._process.stdout:
            word, _, detail = line.decode(errors="replace").strip().partition(" ")
            if word == "ready":
                return detail
            if word == "refused":
                raise InputError(detail)
        self._log.seek(0)
        log = self._log.read().decode(errors="replace").strip() or "it was stopped"
        raise ChildProcessError(
            f"The embedded Prefect server did not start ({log.splitlines()[-1]}). Delete "
            f"{self._folder}, which holds no results, or add --direct."
        )

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def stop(self) -> None:
        """Let the server write what it has received, and wait until it is gone."""
        try:
            self._process.communicate(timeout=_STOP_SECONDS)  # closes its standard input
        except subprocess.TimeoutExpired:
            pass
        finally:
            self._process.kill()
            self._process.wait()
            self._log.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
