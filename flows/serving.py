"""Serve an analysis as a Prefect deployment until this process is told to stop."""

import asyncio
import hashlib
import multiprocessing
import re
import signal
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import UUID

from ghive.flows.analysis import checked_run
from ghive.flows.engine.session import session
from ghive.flows.engine.signals import children_ignore_ctrl_c, on_stop_signal
from ghive.flows.engine.timetable import Timetable
from ghive.flows.settings import Settings, load_settings
from ghive_lib.errors import InputError

if TYPE_CHECKING:
    from prefect.runner import Runner

Say = Callable[[str], None]
_POLL_SECONDS = 2
_GRACE_SECONDS = 10


def serve(config: Path, when: Timetable, *, name: str | None, port: int, say: Say) -> None:
    """Run the analysis in `config` on schedule, each time in a new process, until Ctrl-C or
    SIGTERM. `say` is told what happens, also from those processes, so it must pickle."""
    name = _default_name(config) if name is None else _checked_name(name)
    if not 0 <= port <= 65535:
        raise InputError(f"--port cannot be {port}. Give 1 to 65535, or 0 for any free port.")
    with suppress(KeyboardInterrupt), on_stop_signal(signal.default_int_handler):
        _check_input(load_settings(config))
        # From the deployment on, a signal only asks to stop, so the schedule is always paused.
        stop = _StopRequest()
        with session(scheduling=True, port=port) as running, on_stop_signal(stop.ask):
            runner, page = _deploy(config, when, name, say)
            say(f"Serving {config} as the deployment {name}, {when.description}.")
            if running.embedded:
                say(f"UI:  {running.api_url.removesuffix('/api')}")
                say(f"API: {running.api_url}")
            else:
                say(f"UI:  {page}")
            say("Press Ctrl-C to stop.")
            _run(runner, stop)
    say("Stopped.")


def _deploy(config: Path, when: Timetable, name: str, say: Say) -> "tuple[Runner, str | None]":
    """The runner of the new deployment, and its page in the UI."""
    from prefect import get_client
    from prefect.deployments.runner import EntrypointType
    from prefect.runner import Runner
    from prefect.utilities.urls import url_for

    from ghive.flows.firing import served_flow

    # One at a time, so that the memory budget holds.
    runner = Runner(limit=1, query_seconds=_POLL_SECONDS, prefetch_seconds=0)
    deployment = runner.add_flow(
        served_flow(say),
        name=name,
        schedule=when.schedule,
        parameters={"settings": {"config": str(config.absolute())}},
        enforce_parameter_schema=False,  # load_settings checks them, with better messages
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    assert isinstance(deployment, UUID)  # a coroutine only when called from async code
    if when.schedule.interval:
        with get_client(sync_client=True) as client:
            client.create_flow_run_from_deployment(deployment)
    return runner, url_for("deployment", obj_id=deployment)


def _default_name(config: Path) -> str:
    """Two files called analysis.toml must not replace each other's deployment."""
    place = hashlib.sha256(bytes(config.resolve())).hexdigest()[:6]
    return re.sub(r"[^\w.-]+", "-", f"{config.stem}-{place}")


def _checked_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w. -]{0,99}", name):
        raise InputError(f"--name cannot be {name!r}. Use letters, digits, spaces, '.' and '-'.")
    return name


def _check_input(settings: Settings) -> None:
    with checked_run(settings) as run:
        pass
    run.store.record_path(run.record.id).unlink()  # a check is not a run


@dataclass
class _StopRequest:
    deadline: float | None = None  # when a firing that has not ended by itself is killed

    def ask(self, *_: object) -> None:
        self.deadline = time.monotonic() + (_GRACE_SECONDS if self.deadline is None else 0)


def _run(runner: "Runner", stop: _StopRequest) -> None:
    with ThreadPoolExecutor(1) as pool:
        with children_ignore_ctrl_c():
            polling = pool.submit(copy_context().run, asyncio.run, _poll(runner, stop))
        while not wait([polling], timeout=0.1).done:
            if stop.deadline is not None and time.monotonic() >= stop.deadline:
                for firing in multiprocessing.active_children():
                    firing.kill()
    if (error := polling.exception()) and stop.deadline is None:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        raise ConnectionError(f"Serving has stopped, as Prefect failed: {error}") from error


async def _poll(runner: "Runner", stop: _StopRequest) -> None:
    running = asyncio.create_task(runner.start())
    while not running.done():
        if stop.deadline is not None and runner.started:
            await runner.astop()  # cancels a firing in progress, then pauses the schedule
        await asyncio.wait([running], timeout=0.1)
    await running
