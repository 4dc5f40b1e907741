"""`ghive study`, on real stores."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import ghive
import ghive_lib
from ghive_lib.study import designs, experiments, resimulation


@pytest.fixture
def small_paper(monkeypatch):
    """The quick study with fewer replicates still, in two batches each."""
    for name, experiment in designs.QUICK.items():
        monkeypatch.setitem(designs.QUICK, name, experiment._replace(replicates=2, batch=1))


def count_batches(monkeypatch, module, interrupt_at=None):
    calls, run_batch = [], module.run_batch

    def counting(*arguments):
        calls.append(arguments)
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        return run_batch(*arguments)

    monkeypatch.setattr(module, "run_batch", counting)
    return calls


@pytest.mark.usefixtures("small_paper")
def test_paper_study_resumes_by_batch_and_is_then_cached(cli, monkeypatch):
    command = ("study", "paper", "--quick", "--direct")
    calls = count_batches(monkeypatch, experiments, interrupt_at=8)
    assert cli(*command).status == 1

    resumed = cli(*command, "--json", "--out", "new/folder")
    summary = resumed.json
    assert "error_eta resumes with 1 of 2 blocks done" in resumed.err
    assert len(calls) == 2 * len(designs.QUICK) + 1
    assert [summary["stages"][name] for name in ("bias", "error_eta")] == ["cached", "computed"]

    page = Path("new/folder/report.html").read_text()
    assert page.count("data:image/svg+xml") == len(summary["figures"]) == 4
    assert all(b"<svg" in Path(figure).read_bytes() for figure in summary["figures"])
    assert "too few to conclude from" in page
    assert [row[0] for row in summary["tables"][0]["rows"]].count("trivial") == 1

    again = cli(*command)
    assert "computed" not in again.err
    assert "data-driven, as printed" in again.out
    assert "data-driven, s_n / n" in again.out
    assert cli("verify").status == 0
    assert ghive.open_run(summary["run"])["error_m"]["error"].shape == (2, 2, 6)


@pytest.mark.usefixtures("prefect_server")
def test_study_of_a_run_is_a_prefect_flow_with_the_direct_result(
    cli, analyse, confounded_csv, monkeypatch
):
    from prefect.client.orchestration import get_client

    table = pd.read_csv(confounded_csv).rename(columns={"y1": "<b>y1</b>"}).assign(y12=0)
    run = analyse(table=table, responses="<b>y1</b>,y*", k=1, alpha=0.1)
    calls = count_batches(monkeypatch, resimulation)
    store = ("--store", run.store)
    summary = cli("study", "latest", "--quick", "--json", *store).json

    assert summary["studied"] == run.run
    assert "assume that the fitted model is true" in summary["sentences"][0]
    assert "Left out for having no estimate: 1 response." in summary["sentences"]
    assert "90% intervals" in summary["tables"][0]["title"]
    assert "&lt;b&gt;y1" in Path(summary["report"]).read_text()
    with get_client(sync_client=True) as client:
        (flow_run,) = [each for each in client.read_flow_runs() if each.name == summary["run"]]
        assert client.read_flow(flow_run.flow_id).name == "ghive-study"
    assert flow_run.state.is_completed()

    stored = ghive.open_run(summary["run"], store=run.store)
    first = resimulation.run_batch(*calls[0])
    xr.testing.assert_equal(stored["replicates"]["coverage"][:5], first["coverage"])
    assert (stored["replicates"]["k"] == 1).all()
    shown = summary["tables"][0]["rows"][0]
    coverage = stored["replicates"]["coverage"].sel(estimator="adjusted", term="x1").mean()
    assert shown[:2] == ["x1", "adjusted"]
    assert shown[4].startswith(f"{coverage.item():.3f} (")

    # "latest" goes on meaning the analysis, and --direct shares the flow's cache.
    again = cli("study", "latest", "--quick", "--direct", "--json", *store).json
    assert set(again["stages"].values()) == {"cached"}


def test_the_manuals_commands_run(cli, analyse, monkeypatch):
    tiny = {name: each._replace(replicates=1) for name, each in designs.QUICK.items()}
    for size in ("QUICK", "FULL"):
        monkeypatch.setattr(designs, size, tiny)
    analyse(method="paper", k="auto", covariates="x1", responses="y1,y2,y3,y4", store="artifacts")
    manual = (Path(__file__).parents[2] / "docs" / "study.md").read_text(encoding="utf-8")
    commands = re.findall(r"^ghive (study .*)", manual, re.MULTILINE)
    outcomes = [cli(*shlex.split(command, comments=True), "--direct") for command in commands]

    assert [outcome.status for outcome in outcomes] == [0, 0, 0]
    # A run of the paper's method has no model of its own to draw from.
    for expected in ("refined fit of the same data", "(method paper)", "of 20 data sets"):
        assert expected in outcomes[-1].out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["latest"], "There is no ghive store"),
        (["paper", "--replicates", "50"], "drop --replicates"),
        (["latest", "--replicates", "3"], "--replicates cannot be 3"),
        (["latest", "--replicates", "50", "--quick"], "Drop it or --replicates"),
        (["paper", "--seed=-1"], "--seed cannot be -1"),
        (["paper", "--out", "taken/figures"], "not a folder"),
    ],
)
def test_bad_input_gets_one_message(cli, arguments, message):
    Path("taken").touch()
    outcome = cli("study", *arguments)

    assert outcome.status == 2
    assert message in outcome.err
    assert not Path("artifacts").exists()


def test_a_data_set_too_large_to_simulate_is_refused(cli, analyse):
    truth = ghive_lib.simulate(n=400, p=1, m=200, family="gaussian")
    table = pd.concat([truth["x"].to_pandas(), truth["y"].to_pandas()], axis=1)
    run = analyse(table=table, family="gaussian", k=0)
    outcome = cli("study", "latest", "--memory", "1MB", "--store", run.store)

    assert outcome.status == 2
    assert "400 samples by 200 responses needs a memory budget of 2 MB" in outcome.err
