"""`ghive serve`, with a real scheduler and real firings."""

import os
import re
import signal
import sys
from datetime import timedelta
from pathlib import Path

import httpx
import pytest

from ghive.cli.main import dispatch
from ghive.flows import serving
from ghive.flows.engine.timetable import timetable

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("prefect_server"),
]  # its database is migrated already

CONFIG = 'table = "data.csv"\nresponses = "y*"\ncovariates = "x*"\nmethod = "paper"\nk = 1\n'
SERVE = (sys.executable, "-m", "ghive", "serve", "analysis.toml")


@pytest.fixture
def config(tmp_path, write_table):
    write_table()
    for name in ("flows", "tasks"):  # a Prefect user's own packages must not be taken for ours
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("raise SystemExit('not ours')")
    (tmp_path / "analysis.toml").write_text(CONFIG)
    return tmp_path / "analysis.toml"


def read_until(process, pattern):
    lines = []
    for line in process.stdout:
        lines.append(line)
        if found := re.search(pattern, line):
            return found
        assert len(lines) < 8, lines
    pytest.fail(f"no {pattern!r} in {lines}: {process.stderr.read()}")


def query(api, kind, **filters):
    return httpx.post(f"{api}/{kind}/filter", json=filters).raise_for_status().json()


def test_each_firing_rereads_the_config_and_the_data(launcher, config, write_table, wait_until):
    served = launcher.start(*SERVE, "--every", "3s", "--name", "watch", PREFECT_API_URL=None)
    ui = read_until(served, r"UI: +(http://127.0.0.1:\d+)")[1]
    api, ours = f"{ui}/api", {"deployments": {"name": {"any_": ["watch"]}}}
    page = httpx.get(ui, headers={"accept": "text/html"}, follow_redirects=True)
    assert "<html" in page.text
    assert launcher.listening_on() == {"127.0.0.1"}

    first = read_until(served, r"Run (\S+): \d+ of \d+ stages computed.*Report: (.*)")
    second = read_until(served, r"Run (\S+): all cached.*Report: (.*)")
    config.write_text(CONFIG.replace("x*", "absent"))
    read_until(served, r"Failed: .*absent")
    write_table(seed=1)
    config.write_text(CONFIG)
    third = read_until(served, r"Run (\S+): (\d+) of \2 stages computed.*Report: (.*)")

    assert len({first[1], second[1], third[1]}) == 3
    assert first[2] == second[2]
    assert Path(third[3]).read_text() != Path(first[2]).read_text()
    runs = query(api, "flow_runs", sort="START_TIME_ASC", **ours)
    cached = [run for run in runs if run["state_name"] == "Completed"][1]
    assert cached["auto_scheduled"]
    of_cached = {"flow_runs": {"id": {"any_": [cached["id"]]}}}
    assert {task["state_name"] for task in query(api, "task_runs", **of_cached)} == {"Cached"}
    assert second[1] in query(api, "artifacts", **of_cached)[0]["data"]
    assert {run["run_count"] for run in runs if run["state_name"] == "Failed"} == {1}

    wait_until(lambda: launcher.is_running("spawn_main"), "a firing")
    os.killpg(served.pid, signal.SIGINT)
    output, noise = served.communicate()
    assert (served.returncode, noise) == (0, "")
    assert output.endswith("Stopped.\n")
    wait_until(lambda: not launcher.alive(), "every process to end")


def test_sigterm_pauses_the_deployment_on_a_configured_server(launcher, config, prefect_server):
    served = launcher.start(*SERVE, "--cron", "0 6 29 2 *", "--timezone", "Asia/Tokyo")
    name = read_until(served, r"deployment (analysis-\w+), .*next on \d+-02-29 at 06:00")[1]
    read_until(served, rf"UI: +{prefect_server.removesuffix('/api')}/.*deployment")
    read_until(served, "Ctrl-C")

    served.terminate()

    assert (served.communicate()[1], served.returncode) == ("", 0)
    (deployment,) = query(prefect_server, "deployments", deployments={"name": {"any_": [name]}})
    assert deployment["paused"]
    assert deployment["entrypoint"] == "ghive.flows.analysis.analysis"
    schedule = deployment["schedules"][0]["schedule"]
    assert (schedule["cron"], schedule["timezone"]) == ("0 6 29 2 *", "Asia/Tokyo")
    assert list((config.parent / "artifacts" / "runs").iterdir()) == []


@pytest.mark.parametrize(
    ("flags", "edit", "message"),
    [
        ([], None, "one of --cron"),
        (["--every=1h", "--cron=0 6 * * *"], None, "one of --cron"),
        (["--every=often"], None, "--every cannot be 'often'"),
        (["--every=0s"], None, "--every cannot be"),
        (["--every=200d"], None, "--every cannot be"),
        (["--every=1h", "--timezone=UTC"], None, "goes with --cron"),
        (["--cron=61 * * * *"], None, "names no time"),
        (["--cron=0 0 30 2 *"], None, "names no time"),
        (["--cron="], None, "names no time"),
        (["--cron=0 6 * * *", "--timezone=Mars/Olympus"], None, "IANA"),
        (["--every=1h", "--name=a/b"], None, "--name cannot be"),
        (["--every=1h", "--port=70000"], None, "--port cannot be"),
        (["--every=1h"], ("data.csv", "lost.csv"), "lost.csv"),
        (["--every=1h"], ("x*", "absent"), "absent"),
        (["--every=1h"], ("k = 1", "alpa = 0.1"), "Did you mean alpha"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(
    config, flags, edit, message, capsys, monkeypatch
):
    monkeypatch.chdir(config.parent)
    monkeypatch.setattr(serving, "session", lambda **_: pytest.fail("a server was started"))
    if edit:
        config.write_text(CONFIG.replace(*edit))
    assert dispatch(["serve", str(config), *flags]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "seconds"), [("45", 45), ("15m", 900), ("1.5h", 5400), ("2 d", 172800), ("1w", 604800)]
)
def test_intervals(text, seconds):
    assert timetable(None, text, None).schedule.interval == timedelta(seconds=seconds)
