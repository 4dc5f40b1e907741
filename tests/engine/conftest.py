"""Real child processes, and a way to see which of their descendants are still alive."""

import os
import socket
import subprocess
import time
import uuid
from contextlib import suppress

import psutil
import pytest


def _wait_until(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


class Launcher:
    """Starts commands as a shell would, each in its own process group."""

    def __init__(self, folder):
        self._folder, self._mark, self._started = folder, uuid.uuid4().hex, []

    def start(self, *command, **changes):
        """`changes` alter the environment; None unsets a variable."""
        env = {**os.environ, **changes, "GHIVE_TEST_MARK": self._mark}
        process = subprocess.Popen(
            [str(word) for word in command],
            cwd=self._folder,
            env={name: str(value) for name, value in env.items() if value is not None},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self._started.append(process)
        return process

    def alive(self):
        """Every descendant inherits the mark, so orphans are found too."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("GHIVE_TEST_MARK") == self._mark:
                    found.append(process)
        return found

    def listening_on(self):
        hosts = set()
        for process in self.alive():
            with suppress(psutil.NoSuchProcess):
                hosts |= {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"}
        return hosts

    def close(self):
        for process in self.alive():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        for process in self._started:
            process.wait()
            process.stdout.close()
            process.stderr.close()


@pytest.fixture
def launcher(tmp_path):
    launcher = Launcher(tmp_path)
    yield launcher
    launcher.close()


@pytest.fixture(scope="session")
def wait_until():
    return _wait_until


@pytest.fixture
def closed_port():
    """A loopback port that is ours and refuses connections."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]
