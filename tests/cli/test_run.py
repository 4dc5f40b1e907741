"""`ghive run` and `ghive demo` as a user meets them."""

import json
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from ghive.cli.main import app
from ghive.cli.progress import Progress
from ghive.flows.settings import Settings
from ghive_lib.compute.kernels import compiler

USUAL = ["--responses", "y*", "--covariates", "x1,x2"]


def imports_of(*arguments, cwd):
    command = [sys.executable, "-X", "importtime", "-m", "ghive", *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    return done.returncode, set(re.findall(r"\| +(\w+)", done.stderr))


def test_the_summary_gives_the_findings_and_names_the_method(cli, confounded_csv):
    done = cli("run", confounded_csv, *USUAL, "--direct", "--out", "results.csv")
    summary = cli("run", confounded_csv, *USUAL, "--json").json
    assert done.status == 0
    assert "Method: refined (negative-binomial" in done.out
    assert summary["beyond_paper"]
    assert summary["notes"]
    for kind in ("choice", "remarks", "warnings"):
        assert all(sentence in done.out for sentence in summary[kind])
    assert re.search(r"Took \d+ responses\.\n", done.out)
    assert any(re.match(r"Took \d+ responses: 'y1'", note) for note in summary["notes"])
    assert re.search(r"refine +computed in", done.err)
    results = pd.read_csv("results.csv").query("term != 'Intercept'")
    for term, rows in results.groupby("term"):
        counts = [len(rows), *((rows[name] < 0.05).sum() for name in ("q_value", "total_q_value"))]
        assert re.search(" +".join([rf"\n  {term}", *map(str, counts), ""]), done.out)
    best = results.loc[results["p_value"].idxmin()]
    assert summary["strongest"][0]["estimate"] == pytest.approx(best["estimate"])


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--covariates", "sit"], "site"),
        (["--k", "12"], "K = 12"),
        (["--k", "many"], "--k cannot be 'many'"),
        (["--alpha", "5"], "--alpha cannot be '5'"),
        (["--controls", "z*"], "--controls"),
        (["--controls", ""], "controls is empty"),
        (["--joint", "x1,x3"], "x3"),
        (["--joint-out", "j.csv"], "--joint"),
        (["--method", "paper", "--identification", "robust"], "refined"),
        (["--memory", "1MB"], "--memory"),
        (["--out", "results.docx"], "results.docx"),
        (["--out", "a.csv", "--scores-out", "a.csv"], "also --out"),
        (["--report-out", "absent/r.html"], "absent"),
        (["--config", "absent.toml"], "absent.toml"),
        (["--colour"], "--colour"),
    ],
)
def test_bad_input_gets_one_line_and_status_2_with_no_engine(
    cli, confounded_csv, monkeypatch, tmp_path, extra, message
):
    monkeypatch.setattr(
        "ghive.flows.engine.launch.session", lambda: pytest.fail("the engine started")
    )
    done = cli("run", confounded_csv, *USUAL, "--quiet", *extra)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err
    assert not list(tmp_path.glob("artifacts/runs/*"))


@pytest.mark.parametrize(
    ("extra", "meant"),
    [
        (["--offset", "size_factors"], "--size-factors?"),
        (["--offset", "lengths.csv"], "--offsets lengths.csv?"),
        (["--offsets", "depth"], "--offset 'depth', for a column?"),
        (["--family", "log2"], "--transform log2?"),
        (["--method", "robust"], "--identification robust?"),
        (["--sample-weights", "w"], "--survey-weights w, for a column?"),
        (["--batch", "site"], "--nuisance?"),
        (["--n-jobs=2"], "--threads?"),
        (["--config", "a.toml"], "formula?"),
        (["--offset", "depth"], None),
    ],
)
def test_a_near_miss_names_the_right_flag(cli, confounded_csv, tmp_path, extra, meant):
    (tmp_path / "lengths.csv").touch()
    (tmp_path / "a.toml").write_text('design = "x1"')
    done = cli("run", confounded_csv, *USUAL, "--direct", "--quiet", *extra)
    assert (done.status, done.err.strip().partition("Did you mean ")[2]) == (2, meant or "")


def test_the_help_starts_with_examples_that_parse_and_the_usual_flags(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    text = cli("run", "--help").out
    examples = re.findall(r"^ +ghive (run .*)", text, re.MULTILINE)
    assert len(examples) == 3
    for example in examples:
        app.parse_args(shlex.split(example), exit_on_error=False)
    assert text.index("│ --out ") < text.index("│ --formula") < text.index("│ --encoding")


def double(x: compiler.Number):
    return 2 * x


def halve(x: compiler.Number):
    return x / 2


def test_compiling_is_announced_once_and_only_when_it_happens(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    for lines in (1, 0):
        with Progress():
            assert [compiler.kernel(each)(4.0) for each in (double, halve)] == [8, 2]
        assert capsys.readouterr().err.count("compiling") == lines


def test_an_input_is_never_overwritten_nor_taken_for_a_store(cli, confounded_csv):
    before = confounded_csv.read_bytes()
    for flag, message in [("--out", "also an input"), ("--store", "not a folder")]:
        done = cli("run", confounded_csv, *USUAL, flag, confounded_csv)
        assert done.status == 2
        assert message in done.err
    assert confounded_csv.read_bytes() == before


def test_every_setting_is_a_flag_and_flags_override_the_config(cli, confounded_csv, tmp_path):
    flags = set(re.findall(r"--([a-z-]+)", cli("run", "--help").out))
    assert {name.replace("_", "-") for name in Settings.model_fields} <= flags
    lines = [f"table = {json.dumps(str(confounded_csv))}", 'responses = "y*"', 'covariates = "x*"']
    lines += ['method = "paper"', "k = 1", "standardize = true", "direct = true", 'store = "s"']
    (tmp_path / "project").mkdir()
    (tmp_path / "project" / "a.toml").write_text("\n".join(lines))
    overrides = ["--k", 2, "--no-standardize", "--na-values", "-9"]
    assert cli("run", "--config", "project/a.toml", *overrides).status == 0
    settings = cli("show", "--store", "project/s", "--json").json["settings"]
    assert (settings["method"], settings["k"], settings["standardize"]) == ("paper", 2, False)
    assert settings["na_values"] == ["-9"]


def test_names_stay_text_on_the_terminal(cli, confounded_csv):
    name = "[bold]a[/red] :smile: \x1b[2J"
    pd.read_csv(confounded_csv).rename(columns={"x1": name}).to_csv("odd.csv", index=False)
    done = cli("run", "odd.csv", "--responses", "y*", "--covariates", name, "--k", 1, "--direct")
    assert r"[bold]a[/red] :smile: \x1b[2J" in done.out
    assert "\x1b" not in done.out


@pytest.mark.slow
def test_quick_answers_import_nothing_heavy(cli, confounded_csv, tmp_path):
    assert cli("run", confounded_csv, *USUAL, "--k", 2, "--direct").status == 0
    heavy = {"prefect", "xarray", "scipy", "matplotlib", "zarr", "pandas"}
    for arguments, status, allowed in [
        (["--help"], 0, set()),
        (["run", confounded_csv, *USUAL, "--k", 2], 0, set()),
        (["run", confounded_csv, *USUAL, "--k", 2, "--out", "r.csv"], 0, {"pandas"}),
        (["run", confounded_csv, *USUAL, "--k", 99], 2, heavy - {"prefect"}),
        (["status"], 0, set()),
        (["verify"], 0, set()),
        (["diff"], 0, {"pandas"}),
    ]:
        found, imported = imports_of(*arguments, cwd=tmp_path)
        assert "cyclopts" in imported
        assert (found, imported & heavy - allowed) == (status, set()), arguments
        assert ("pydantic" in imported) == (arguments != ["--help"])


@pytest.mark.slow
def test_a_plain_run_imports_nothing_that_it_does_not_need(confounded_csv, tmp_path):
    status, imported = imports_of("run", confounded_csv, *USUAL, "--direct", cwd=tmp_path)
    assert status == 0
    assert "matplotlib" in imported
    assert not imported & {"prefect", "zarr"}


@pytest.mark.slow
def test_the_demo_beats_the_naive_fit_and_prints_no_framework_noise(prefect_server, tmp_path):
    command = [sys.executable, "-m", "ghive", "demo"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    errors = dict(re.findall(r"^  (naive|adjusted) +([\d.]+)", done.stdout, re.MULTILINE))
    assert float(errors["adjusted"]) < float(errors["naive"]) / 2
    expected = r"  (starting Prefect|compiling the .*|\w+ +computed in .*|\w+: .* so far.*)"
    assert not [line for line in done.stderr.splitlines() if not re.fullmatch(expected, line)]


def test_a_log_gets_the_time_left_now_and_then(capsys):
    now = 0.0
    with Progress(clock=lambda: now) as progress:
        progress.started("fit")
        for done in range(1, 11):
            now = 6.0 + 3.0 * done  # the first block is slow
            progress.progress("blocks", done, 10)
    assert capsys.readouterr().err.splitlines() == [
        "  fit: blocks (20%), 12 s so far, about 24 s left in this step",
        "  fit: blocks (60%), 24 s so far, about 12 s left in this step",
        "  fit: blocks (100%), 36 s so far",
    ]


def test_inspect_suggests_the_switches_that_were_turned_off(cli):
    counts = np.random.default_rng(0).poisson(20, (30, 40))
    pd.DataFrame(counts).add_prefix("y").assign(dose=range(30)).to_csv("counts.csv", index=False)
    typed = ["inspect", "counts.csv", "--responses", "y*", "--covariates", "dose", "--json"]
    assert "--size-factors" in cli(*typed).json["command"]
    off = ["--no-size-factors", "--no-report-samples"]
    assert {*off} <= {*cli(*typed, *off).json["command"].split()}
