"""One real Prefect server for the whole test session."""

import os
import sys

import pytest

from ghive.flows.engine.server import Server
from ghive.flows.engine.session import prepare_environment, send_pending


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    """The API's URL, which this process and its children are set to use.

    Task states reach the API up to a second after a flow returns, so poll for them.
    """
    prepare_environment()
    base = tmp_path_factory.getbasetemp()
    # pytest-xdist workers share the folder above their own, and so migrate one database.
    home = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "prefect-home"
    home.mkdir(exist_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("PREFECT_API_")]:
            patch.delenv(name)
        patch.setenv("PREFECT_HOME", str(home))
        patch.setenv("no_proxy", "127.0.0.1")
        with Server() as server:
            url = server.wait()
            patch.setenv("PREFECT_API_URL", url)
            if context := sys.modules.get("prefect.context"):  # imported during collection
                context.refresh_global_settings_context()
            yield url
            send_pending()
