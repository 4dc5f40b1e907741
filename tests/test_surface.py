"""What release 0.1.0 offered, as read from it into surface.json. Anything may be added to the
product; nothing in that file may be taken from it."""

import inspect
import json
import pydoc
import re
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import pytest

import ghive
import ghive_lib
from ghive.flows.settings import Settings

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text())


@pytest.fixture(scope="module")
def truth():
    return ghive_lib.simulate(
        n=80, p=2, m=8, k=1, family="poisson", eta=0.5, scale=0.4, intercept_mean=1.5, seed=3
    )


def assert_holds(dataset, name):
    released = RELEASED["results"][name]
    dims = {name: " ".join(variable.dims) for name, variable in dataset.variables.items()}
    assert {name: dims.get(name) for name in released["variables"]} == released["variables"]
    assert set(released["attrs"].split()) <= set(dataset.attrs)


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_functions_take_the_calls_that_they_took(name):
    now = dict(inspect.signature(pydoc.locate(name)).parameters)
    order = list(now)
    for position, line in enumerate(RELEASED["signatures"][name]):
        argument, kind, default = line.split(" ", 2)
        parameter = now.pop(argument)
        assert parameter.kind.name in (kind, "POSITIONAL_OR_KEYWORD")
        assert kind == "KEYWORD_ONLY" or order[position] == argument
        if default != "required":
            assert parameter.default is not parameter.empty
            assert default in ("None", repr(parameter.default))  # None left the choice to us
    assert all(new.default is not new.empty or new.kind == new.VAR_KEYWORD for new in now.values())


def test_the_names_that_are_not_functions():
    assert issubclass(ghive_lib.InputError, ValueError)
    assert issubclass(ghive_lib.GhiveWarning, Warning)
    assert ghive.plots.volcano


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_commands_keep_their_flags(command, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    flags = re.findall(r"-[a-z-]+", cli(command, "--help").out)
    assert set(RELEASED["flags"][command].split()) <= set(flags)


def test_every_setting_is_a_documented_keyword_of_run():
    assert set(RELEASED["settings"].split()) <= set(Settings.model_fields)
    keywords = set(inspect.signature(ghive.run).parameters) - {"settings"}
    assert keywords == {"config", *Settings.model_fields}
    described = re.findall(r"^ +([\w, ]+): ", inspect.getdoc(ghive.run), re.MULTILINE)
    assert keywords <= set(", ".join(described).split(", "))


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_results_keep_their_variables_and_columns(method, truth, analyse, tmp_path):
    y, x = truth["y"].to_pandas(), truth["x"].to_pandas()
    result = ghive_lib.fit(y, x, family="poisson", method=method, k=1)
    assert_holds(result, f"fit {method}")
    assert_holds(ghive_lib.contrast(result, "y1", "x1"), "contrast")
    assert_holds(ghive_lib.joint_test(result, ["x1"]), "joint_test")

    files = {name: tmp_path / f"{name}.csv" for name in RELEASED["columns"]}
    summary = analyse(table=x.join(y), method=method, k=1, joint="x1,x2", **files)
    assert set(RELEASED["summary"].split()) <= set(asdict(summary))
    assert_holds(ghive.open_run(store=summary.store)["infer"].to_dataset(), f"run {method}")
    for name, path in files.items():
        columns = RELEASED["columns"][name].split()
        assert list(pd.read_csv(path))[: len(columns)] == columns


def test_the_simulation_and_the_naive_fit_keep_their_variables(truth):
    assert_holds(truth, "simulate")
    y, x = truth["y"].to_pandas(), truth["x"].to_pandas()
    assert_holds(ghive_lib.fit_naive(y, x, family="negative-binomial"), "fit_naive")
