"""Cells from 50 donors: `python benchmarks/single_cell.py [--cells N] [scale] [mixed]`.

Needs the `bench` extra, Debian's r-cran-lme4 and r-cran-glmmtmb, and Linux or macOS.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import workloads
from timing import measured_run, timed, timed_in_r

import ghive_lib

GENES, FACTORS = 2000, 15
BUDGET = "1GB"  # the default in a container of 2 GB
LOOPED_GENES = 40  # the loops are timed on these, and their time is in proportion to the genes


def write_cells(n: int, path: Path) -> None:
    from anndata import AnnData
    from scipy import sparse

    study = workloads.cells(n, GENES, FACTORS)
    cells = pd.DataFrame(
        {"treated": study.x, "donor": pd.Categorical(study.group).rename_categories("d{}".format)},
        index=[f"cell{each}" for each in range(n)],
    )
    genes = pd.DataFrame(index=[f"gene{each}" for each in range(GENES)])
    AnnData(sparse.csr_matrix(study.y), cells, genes).write_h5ad(path)


def scale(most: int) -> None:
    flags = ["--covariates", "treated", "--cluster", "donor", "--size-factors", "--memory", BUDGET]
    run = partial(measured_run, name="cells.h5ad", flags=flags)
    run(partial(write_cells, 500))  # the first run after an install compiles the kernels
    print(f"`ghive run cells.h5ad --direct {' '.join(flags)}`, {GENES:,} genes\n")
    print("| cells | K found | s | x the row above (target: 12) | peak MB (target: 2,000) |")
    print("|---:|---:|---:|---:|---:|")
    before = None
    for n in (most // 10, most):
        seconds, peak, k = run(partial(write_cells, n))
        growth = f"{seconds / before:.1f}" if before else ""
        print(f"| {n:,} | {k} | {seconds:.0f} | {growth} | {peak:,.0f} |", flush=True)
        before = seconds


def against_mixed_models() -> None:
    """The peers adjust for no hidden factor. Without factors our estimates must be theirs."""
    print(f"\nNegative binomial with an effect of each donor, {GENES:,} genes\n")
    print("| cells | donors | ghive (s) | lme4 (s) | glmmTMB (s) | x the faster (target: 50) |")
    print("|---:|---:|---:|---:|---:|---:|")
    for n, donors, k in [(600, 12, 3), (5000, 50, FACTORS)]:
        study = workloads.cells(n, GENES, k, donors)
        depth = np.log(study.y.sum(axis=1, dtype=float))
        options = {"family": "negative-binomial", "offset": depth - depth.mean()}
        common = np.flatnonzero((study.y > 0).sum(axis=0) >= 30)
        few = study._replace(y=study.y[:, common[:LOOPED_GENES]])
        naive = ghive_lib.fit_naive(few.y, few.x, cluster=few.group, **options)
        ghive_lib.fit(few.y, few.x, cluster=few.group, **options)
        loops = []
        for peer in ("lme4", "glmmTMB"):
            seconds, mean = timed_in_r(peer, few, offset=options["offset"])
            np.testing.assert_allclose(naive["estimate"].values[:, 1].mean(), mean, atol=0.01)
            loops.append(seconds * GENES / LOOPED_GENES)
        ours, _ = timed(partial(ghive_lib.fit, study.y, study.x, cluster=study.group, **options))
        figures = f"{ours:.1f} | {loops[0]:.0f} | {loops[1]:.0f} | {min(loops) / ours:.0f}"
        print(f"| {n:,} | {donors} | {figures} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=100_000)
    parser.add_argument("parts", nargs="*", default=["scale", "mixed"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if "scale" in arguments.parts:
        scale(arguments.cells)
    if "mixed" in arguments.parts:
        against_mixed_models()
