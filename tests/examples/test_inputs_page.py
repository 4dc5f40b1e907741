"""The commands shown in docs/inputs.md, run on small generated files."""

import re
import shlex
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

PAGE = (Path(__file__).parents[2] / "docs" / "inputs.md").read_text()
COMMANDS = "".join(re.findall(r"```sh\n([^`]+)```", PAGE)).splitlines()
N = 120


def write_patients(rng):
    frame = pd.DataFrame({"age": rng.integers(20, 80, N), "sex": rng.choice(["F", "M"], N)})
    for name in ("has_cough", "has_fever", "has_rash"):
        frame[name] = rng.choice(["yes", "no"], N)
    frame.to_excel("patients.xlsx", index=False)
    return "binomial", 3, ["Intercept", "age", "sex[T.M]"]


def write_counts(rng):
    ids = [f"s{i}" for i in range(N)]
    genes = pd.Index([f"gene{i}" for i in range(12)], name="gene")
    pd.DataFrame(rng.poisson(20, (12, N)), genes, ids).to_csv("counts.tsv.gz", sep="\t")
    design = {"sample": ids, "treated": rng.integers(0, 2, N), "batch": rng.choice(["a", "b"], N)}
    pd.DataFrame(design).to_csv("design.csv", index=False)
    return "negative-binomial", 12, ["Intercept", "treated", "batch[T.b]"]


def write_cells(rng):
    counts = rng.poisson(3, (N, 8))
    obs = pd.DataFrame(
        {"condition": rng.choice(["control", "drug"], N), "total_counts": counts.sum(axis=1)},
        index=[f"cell{i}" for i in range(N)],
    )
    cells = anndata.AnnData(np.log1p(counts), obs, layers={"counts": sparse.csr_matrix(counts)})
    cells.write_h5ad("cells.h5ad")
    return "negative-binomial", 8, ["Intercept", "condition[T.drug]"]


WRITERS = {
    "patients.xlsx": write_patients,
    "counts.tsv.gz": write_counts,
    "cells.h5ad": write_cells,
}


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.split()[2])
def test_the_commands_run(command, cli):
    arguments = shlex.split(command)[1:]
    family, n_responses, terms = WRITERS[arguments[1]](np.random.default_rng(0))

    done = cli(*arguments, "--direct", "--json", "--out", "results.csv")

    assert done.status == 0, done.err
    assert (done.json["family"], done.json["n_samples"]) == (family, N)
    results = pd.read_csv("results.csv")
    assert list(results["term"]) == terms * n_responses
    assert (results["status"] == "ok").all()
