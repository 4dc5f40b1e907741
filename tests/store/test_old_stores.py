"""Stores written by release 0.1.0, read by this code and by edited copies of it."""

import os
import shutil
import subprocess
import sys
import zipfile
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import pytest

import ghive
import ghive_lib
from ghive.flows import summary
from ghive.store import keys, runs
from ghive.store.files import read_sealed, sealed
from ghive.tasks import running


@pytest.fixture
def old(tmp_path, cli):
    """The id of each method's run, with their store unpacked at the default place."""
    with zipfile.ZipFile(Path(__file__).with_name("release_0.1.zip")) as archive:
        archive.extractall(tmp_path)
    return {run["settings"]["method"]: run["id"] for run in cli("runs", "--json").json}


def outcomes(done):
    return {check["name"].split("/")[0]: check["recomputed"] for check in done.json["checks"]}


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_every_reading_command_and_contrast_works(method, old, cli):
    run = old[method]
    for command in (["show", run], ["show", run, "infer"], ["verify", run], ["report", run]):
        assert cli(*command).status == 0
    assert cli("diff").status == 0
    assert cli("status", "data.csv", "--responses", "y*", "--covariates", "x*").status == 0
    written = pd.read_csv(f"{method}.csv", index_col=["response", "term"]).loc["y2", "x1"]
    node = ghive.open_run(run)["infer"]
    found = [ghive_lib.contrast(each, "y2", "x1") for each in (node, node.to_dataset())]
    for each in (*found, cli("contrast", run, "-u", "y2", "-v", "x1", "--json").json):
        assert float(each["std_error"]) == pytest.approx(written["std_error"])


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_every_stage_is_recomputed_though_its_module_has_moved(method, old, cli):
    found = outcomes(cli("verify", old[method], "--recompute", "--json"))
    assert "DataFrame" in found.pop("ingest")
    assert len(found) == {"paper": 8, "refined": 9}[method]
    assert all(text.endswith(", by code that has changed since") for text in found.values()), found
    if method == "paper":  # which is fixed by the paper, so that no version may give other numbers
        assert not [text for text in found.values() if text.startswith("differs")]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["paper", "refined"])
def test_an_old_run_can_be_studied(method, old, cli):
    done = cli("study", old[method], "--quick", "--direct", "--json")
    assert done.status == 0, done.err
    assert done.json["stages"]["infer"] == "cached"
    assert done.json["stages"]["replicates"] == "computed"
    options = cli("show", done.json["run"], "replicates", "--json").json["params"]["analysis"]
    assert options.get("outliers") == {"paper": None, "refined": "keep"}[method]


def test_a_verification_that_checks_nothing_fails(old, cli, monkeypatch):
    monkeypatch.setattr(running, "_TASKS", {})
    done = cli("verify", old["paper"], "--recompute")
    assert done.status == 1
    assert "no stage could be recomputed" in done.out
    cli("gc", "--keep", 0, "--delete")
    done = cli("verify")
    assert (done.status, "nothing was checked" in done.out) == (1, True)


def test_new_fields_leave_old_keys_and_records_alone(old, cli, monkeypatch):
    @dataclass(frozen=True)
    class Recipe(keys.Recipe):
        platform: str = "any"

    @dataclass
    class RunRecord(runs.RunRecord):
        owner: str = field(kw_only=True)

    @dataclass(frozen=True)
    class Summary(summary.Summary):
        verdict: str = field(kw_only=True)

    monkeypatch.setattr(runs, "Recipe", Recipe)
    monkeypatch.setattr(runs, "RunRecord", RunRecord)
    monkeypatch.setattr(summary, "Summary", Summary)
    assert cli("gc", "--delete", "--json").json["items"] == []
    assert cli("verify").status == 0
    assert cli("show", "--json").json["summary"]["verdict"] is None


def test_a_field_that_has_gone_is_passed_over(old, cli):
    path = Path("artifacts/runs", f"{old['paper']}.json")
    document = read_sealed(path) | {"mood": "calm"}
    document["stages"][0]["mood"] = "calm"
    path.write_bytes(sealed(document))
    assert cli("show", old["paper"]).status == 0


@pytest.mark.slow
def test_renamed_modules_keep_their_stages_and_their_place_in_keys(old, tmp_path):
    """In a copy that is first on the path, the library, the tasks and one task change names."""
    copy = tmp_path / "renamed"
    renames = {"ghive_lib": "algebra", "ghive.tasks": "ghive.steps", "steps.split": "steps.halve"}
    for package, name in [(ghive, "ghive"), (ghive_lib, "algebra")]:
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(package.__file__).parent, copy / name, ignore=ignore)
    (copy / "ghive/tasks").rename(copy / "ghive/steps")
    (copy / "ghive/steps/split.py").rename(copy / "ghive/steps/halve.py")
    for path in copy.rglob("*.py"):
        text = path.read_text()
        for before, after in renames.items():
            text = text.replace(before, after)
        path.write_text(text)
    code = f"""
from ghive.steps.running import task_of
from ghive.store.layout import Store
from ghive.store.runs import find_run
for entry in find_run(Store.existing("artifacts"), {old["refined"]!r}).stages:
    assert task_of(entry.recipe).name == entry.recipe.stage
from ghive.steps.halve import split
assert split.recipe([], {{}}).stage == "split"
assert "algebra.stages.split" in split.code
"""
    env = os.environ | {"PYTHONPATH": str(copy)}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env, check=True)
