"""Time on real studies.

python benchmarks/real_speed.py --data DIR [peers] [cells] [k] [rivals] [paired]

Needs an idle machine, and Debian's r-bioc-sva, r-bioc-edger and libopenblas0-pthread, which gives
R every core. DIR holds the public sets that docs/validation.md credits. All times are from a matrix
in memory to tests, size factors included.
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import workloads
import xarray as xr
from timing import in_turns, timed, timed_in_r
from workloads import Study

import ghive_lib
from ghive.inputs.responses.size_factors import log_size_factors
from ghive_lib.rank import choice, plan

NB = "negative-binomial"
PEERS = {"pickrell": "svaseq", "montgomery": "svaseq", "bladder": "sva", "skin_methylation": "sva"}


def ours(study: Study, family: str = NB, **options: Any) -> xr.Dataset:
    offset = log_size_factors(study.y) if family == NB else None
    return ghive_lib.fit(study.y, study.x, family=family, offset=offset, **options)


def against_peers(folder: Path) -> None:
    print("| study | n x M | ghive (s) | K | peer | s | K | x faster (target: 8) |")
    print("|---|---|---:|---:|---|---:|---:|---:|")
    for name, peer in PEERS.items():
        study, rounds = workloads.public(folder, name), []
        work = partial(ours, study, NB if peer == "svaseq" else "gaussian")
        work()
        for _ in range(3):
            (mine, result), (theirs, k) = timed(work), timed_in_r(peer, study)
            rounds.append((mine, theirs, theirs / mine))
        mine, theirs, ratio = np.median(rounds, axis=0)
        print(
            f"| {name} | {len(study.y)} x {study.y.shape[1]:,} | {mine:.2f} | {int(result['k'])} "
            f"| {peer} | {theirs:.2f} | {k:.0f} | {ratio:.1f} |",
            flush=True,
        )


def cells(folder: Path) -> None:
    study = workloads.public(folder, "glioblastoma")
    options = {"family": NB, "offset": log_size_factors(study.y), "cluster": study.group}
    work, naive = (
        partial(each, study.y, study.x, **options) for each in (ghive_lib.fit, ghive_lib.fit_naive)
    )
    k, (mine, plain, ratio) = int(work()["k"]), in_turns(work, naive)
    print(f"\nglioblastoma, clustered by sample, K = {k}: {mine:.1f} s, which is {ratio:.0f} times")
    print(f"its naive fit's {plain:.2f} s (target: 40).")


def choosing_k() -> None:
    print("\n| data | n x M | K found | automatic (s) | x that K given (target: 1.5) |")
    print("|---|---|---:|---:|---:|")
    cases = [
        ("4 kinds of frailty", workloads.diagnoses(n, 300), "binomial") for n in (6000, 18_000)
    ]
    cases += [
        ("15 factors", workloads.bulk(*shape, 15), NB) for shape in [(100, 10_000), (2000, 500)]
    ]
    for name, study, family in cases:
        work, (n, m) = partial(ours, study, family), study.y.shape
        found = int(work()["k"])
        automatic, _, ratio = in_turns(work, partial(work, k=found))
        print(f"| {name} | {n:,} x {m:,} | {found} | {automatic:.2f} | {ratio:.2f} |", flush=True)


def rivals(folder: Path) -> None:
    """A given K's fit, started with its last factor's rivals and without them."""

    def fitted(study: Study, family: str, k: int, **changes: int) -> tuple[int, float]:
        made, labels = [], set()

        def choose_k(*arguments: Any) -> choice.Choice:
            counting = replace(arguments[5], progress=lambda label, *_: labels.add(label))
            made.append(choice.choose_k(*arguments[:5], counting))
            return made[0]

        with (
            patch("ghive_lib.stages.refine.choose_k", choose_k),
            patch.object(choice, "plan_k", lambda *each: plan.plan_k(*each)._replace(**changes)),
        ):
            ours(study, family, k=k, outliers="keep", sample_weights="equal")
        return sum("sweep" in label for label in labels), -made[0].fit.best.objective

    print("\n| study | K | sweeps | without rivals | log likelihood gained |\n|---|" + "---:|" * 4)
    for name in [*PEERS, "glioblastoma"]:
        study = workloads.public(folder, name)
        family = "gaussian" if PEERS.get(name) == "sva" else NB
        for k in (4, 7, 10, 14):
            both, alone = fitted(study, family, k), fitted(study, family, k, rivals=0)
            gained = both[1] - alone[1]
            print(f"| {name} | {k} | {both[0]} | {alone[0]} | {gained:.1f} |", flush=True)


def paired() -> None:
    """Without the term, the subjects' effects are taken for factors, unless K is given."""
    study = workloads.paired(200, 2000, 5)
    subjects = pd.get_dummies(study.group, drop_first=True, dtype=float).to_numpy()
    work = partial(ours, study, nuisance=subjects)
    found = int(work()["k"])
    print(f"\n200 subjects seen twice, 2,000 genes. With the subjects as a term, K = {found}.\n")
    print("| against | with the term (s) | without (s) | ratio |\n|---|---:|---:|---:|")
    for name, k in [("the default (target: 3)", "auto"), (f"K = {found} given", found)]:
        figures = in_turns(work, partial(ours, study, k=k))
        print(f"| {name} | {' | '.join(f'{each:.1f}' for each in figures)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[1] / "examples/data")
    parser.add_argument("parts", nargs="*", default=["peers", "cells", "k", "rivals", "paired"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    ours(workloads.bulk(20, 2000, 2))  # compiles, or loads, the kernels
    parts = {"peers": partial(against_peers, arguments.data), "k": choosing_k, "paired": paired}
    parts |= {"cells": partial(cells, arguments.data), "rivals": partial(rivals, arguments.data)}
    for part in arguments.parts:
        parts[part]()
