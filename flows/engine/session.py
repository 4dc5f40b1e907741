"""Make Prefect ready to run a flow: a server to talk to, no analytics and no log noise.

Importing this module does not import Prefect.
"""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from ghive.flows.engine.server import Server
from ghive.store.urls import redacted
from ghive_lib.errors import InputError

_DRAIN_SECONDS = 30
_VERSION_CHECK = "client.server_version_check_enabled"  # needless against our own install
_FRAMEWORK_LOGGERS = ("prefect", "distributed", "EventsWorker", "APILogWorker", "websockets")


@dataclass(frozen=True)
class Session:
    api_url: str
    server: Server | None = None  # if it is embedded


def prepare_environment() -> None:
    """Turn analytics off unless the user has chosen; Prefect reads these as it is imported."""
    os.environ.setdefault("DO_NOT_TRACK", "1")
    os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")


class _Shared:
    """The embedded server, the environment and the logging belong to the whole process. The first
    session sets them up, and the last to end, in whichever thread, takes them down."""

    def __init__(self) -> None:
        self._lock, self._users, self._stack = threading.Lock(), 0, ExitStack()

    @contextmanager
    def join(self, scheduling: bool, port: int) -> Iterator[Session]:
        with self._lock:
            if not self._users:
                with ExitStack() as stack:
                    self._session = _open(stack, scheduling, port)
                    self._stack = stack.pop_all()
            self._users += 1
        try:
            yield self._session
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._stack.close()


_shared = _Shared()


@contextmanager
def session(*, scheduling: bool = False, port: int = 0) -> Iterator[Session]:
    """Run flows on the configured Prefect server, or else on an embedded one.

    `scheduling` and `port` describe the embedded server. When the last session has ended, every
    task state has been sent, and an embedded server has written them and is gone.
    """
    prepare_environment()
    if _inside_flow():  # the caller's flow has its server and its own idea of logging
        yield Session(_configured_url() or "")
        return
    with _shared.join(scheduling, port) as shared:
        from prefect.settings import temporary_settings

        url = _configured_url() or shared.api_url
        is_ours = shared.server is not None and url == shared.api_url
        settings: Any = {"api.url": url, **({_VERSION_CHECK: False} if is_ours else {})}
        with temporary_settings(settings):
            if not is_ours and (trouble := trouble_with_server()):
                alternative = "" if scheduling else ", or run with --direct to do without Prefect"
                raise InputError(
                    f"Cannot use the Prefect server at {redacted(url)} ({trouble}). Start it, or "
                    "correct or unset PREFECT_API_URL in your environment or Prefect profile"
                    f"{alternative}."
                )
            yield shared if is_ours else Session(url)


def _open(stack: ExitStack, scheduling: bool, port: int) -> Session:
    # Only Prefect can say whether a profile names a server, and it is slow to import. Starting
    # ours meanwhile, to be dropped if not needed, takes that time off the usual case.
    server = None
    if not os.environ.get("PREFECT_API_URL"):
        server = stack.enter_context(Server(scheduling=scheduling, port=port))
    if url := _configured_url():
        stack.close()
        server = None

    import prefect.flow_engine
    import prefect.main  # noqa: F401 (sets up the logging that _quiet adjusts)

    for_children = {"PREFECT_API_URL": server.wait() if server else str(url)}
    if server:
        for_children |= _bypass_proxy() | {"PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": "false"}
    stack.enter_context(environment(for_children))
    stack.enter_context(_quiet())
    stack.callback(lambda: send_pending(0 if server and server.has_ended() else _DRAIN_SECONDS))
    return Session(for_children["PREFECT_API_URL"], server)


def _configured_url() -> str | None:
    from prefect.settings import get_current_settings

    return get_current_settings().api.url or os.environ.get("PREFECT_API_URL")


def send_pending(seconds: float = _DRAIN_SECONDS) -> None:
    """Send the task states and logs that Prefect still holds in its background threads."""
    if "prefect.task_engine" not in sys.modules and "prefect.flow_engine" not in sys.modules:
        return
    try:
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker

        drains = [EventsWorker.drain_all, APILogWorker.drain_all]
    except (ImportError, AttributeError):
        # These are private to Prefect. Without them, its threads send by themselves within 2 s.
        time.sleep(min(seconds, 3))
        return
    # In a thread, because under a running event loop (a notebook) drain_all would not block.
    with ThreadPoolExecutor() as pool:
        for drain in drains:
            pool.submit(drain, timeout=seconds)


def ignore_lost_logs(*_: object, **__: object) -> None:
    """For a process that tells of an outage itself. Prefect would add a complaint of its own for
    each batch of log lines that it cannot send, as late as the process's exit."""
    logging.raiseExceptions = False


def _inside_flow() -> bool:
    if "prefect.context" not in sys.modules:
        return False
    from prefect.context import FlowRunContext

    return FlowRunContext.get() is not None


@contextmanager
def impatient_client() -> Iterator[Any]:
    """Prefect's own would retry for a minute."""
    from prefect import get_client
    from prefect.settings import temporary_settings

    with (
        temporary_settings({"client.max_retries": 0, "api.request_timeout": 20}),
        get_client(sync_client=True) as client,
    ):
        yield client


def trouble_with_server() -> str | None:
    import httpx

    try:
        with impatient_client() as client:
            client.hello().raise_for_status()
    except httpx.HTTPStatusError as error:
        return f"it answered {error.response.status_code} {error.response.reason_phrase}"
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError) as error:
        cause = error.__cause__ if isinstance(error, RuntimeError) and error.__cause__ else error
        return redacted(str(cause) or type(cause).__name__)
    return None


def _bypass_proxy() -> dict[str, str]:
    """With HTTP_PROXY set, requests for the embedded server would leave the machine."""
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    hosts = listed if listed == "*" else ",".join(filter(None, [listed, "127.0.0.1"]))
    return {"no_proxy": hosts, "NO_PROXY": hosts}


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep Prefect's log off the terminal unless a level is set. The server still gets it."""
    from prefect.settings import get_current_settings

    if "PREFECT_LOGGING_LEVEL" in os.environ or get_current_settings().debug_mode:
        yield
        return

    def is_not_framework(record: logging.LogRecord) -> bool:
        return not record.name.startswith(_FRAMEWORK_LOGGERS)

    loggers = [logging.getLogger(name) for name in ("", "prefect._internal", "prefect.server")]
    consoles = {h for each in loggers for h in each.handlers if h.name in ("console", "debug")}
    with ExitStack() as stack:
        for console in consoles:
            console.addFilter(is_not_framework)
            stack.callback(console.removeFilter, is_not_framework)
        stack.enter_context(environment({"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL"}))
        yield


@contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Set environment variables, or with None unset them, and put the old values back."""

    def apply(changes: Mapping[str, str | None]) -> None:
        for name, value in changes.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in values}
    apply(values)
    try:
        yield
    finally:
        apply(before)
