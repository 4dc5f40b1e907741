"""Make Prefect ready to run a flow: a server to talk to, no analytics and no log noise.

Importing this module does not import Prefect.
"""

import logging
import os
import re
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from ghive.flows.engine.server import Server
from ghive_lib.errors import InputError

_DRAIN_SECONDS = 30
_FRAMEWORK_LOGGERS = ("prefect", "distributed", "EventsWorker", "APILogWorker", "websockets")


@dataclass(frozen=True)
class Session:
    api_url: str
    embedded: bool


def prepare_environment() -> None:
    """Turn analytics off unless the user has chosen; Prefect reads these as it is imported."""
    os.environ.setdefault("DO_NOT_TRACK", "1")
    os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")


@contextmanager
def session(*, scheduling: bool = False, port: int = 0) -> Iterator[Session]:
    """Run flows on the configured Prefect server, or else on an embedded one.

    `scheduling` and `port` describe the embedded server. On exit every task state has been sent,
    and an embedded server has written them and is gone.
    """
    prepare_environment()
    with ExitStack() as stack:
        # Only Prefect can say whether a profile names a server, and it is slow to import. Starting
        # ours meanwhile, to be dropped if not needed, takes that time off the usual case.
        server = None
        if not os.environ.get("PREFECT_API_URL") and not _inside_flow():
            server = stack.enter_context(Server(scheduling=scheduling, port=port))

        from prefect.settings import get_current_settings, temporary_settings

        url = get_current_settings().api.url or os.environ.get("PREFECT_API_URL")
        if url:
            stack.close()
            server = None

        import prefect.flow_engine
        import prefect.main  # sets up the logging that _quiet adjusts

        if _inside_flow():  # the caller's flow has its server and its own idea of logging
            yield Session(url or "", embedded=False)
            return

        settings = {"PREFECT_API_URL": server.wait() if server else str(url)}
        if server:
            settings["PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED"] = "false"  # same install
            stack.enter_context(environment(_bypass_proxy()))
        stack.enter_context(environment(settings))  # for child processes
        stack.enter_context(
            temporary_settings({getattr(prefect.settings, k): v for k, v in settings.items()})
        )
        stack.enter_context(_quiet())
        if not server:
            _check_reachable(settings["PREFECT_API_URL"], scheduling)
        stack.callback(send_pending)
        yield Session(settings["PREFECT_API_URL"], embedded=server is not None)


def send_pending() -> None:
    """Send the task states and logs that Prefect still holds in its background threads."""
    if "prefect.events.worker" not in sys.modules:
        return
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    # In a thread, because under a running event loop (a notebook) drain_all would not block.
    with ThreadPoolExecutor() as pool:
        for worker in (EventsWorker, APILogWorker):
            pool.submit(worker.drain_all, timeout=_DRAIN_SECONDS)


def _inside_flow() -> bool:
    if "prefect.context" not in sys.modules:
        return False
    from prefect.context import FlowRunContext

    return FlowRunContext.get() is not None


def _check_reachable(url: str, scheduling: bool) -> None:
    import httpx
    from prefect import get_client
    from prefect.settings import temporary_settings

    try:
        with (
            temporary_settings({"client.max_retries": 0, "api.request_timeout": 20}),
            get_client(sync_client=True) as client,
        ):
            client.hello().raise_for_status()
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError) as error:
        cause = error.__cause__ if isinstance(error, RuntimeError) and error.__cause__ else error
        if isinstance(error, httpx.HTTPStatusError):
            reason = f"it answered {error.response.status_code} {error.response.reason_phrase}"
        else:
            reason = str(cause) or type(cause).__name__
        without_password = re.sub(r"//[^/]*@", "//", f"{url} ({reason})")
        alternative = "" if scheduling else ", or run with --direct to do without Prefect"
        raise InputError(
            f"Cannot use the Prefect server at {without_password}. Start it, or correct or unset "
            f"PREFECT_API_URL in your environment or Prefect profile{alternative}."
        ) from None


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
