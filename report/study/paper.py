"""The report of the paper's experiments."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ghive.report.methods import REFERENCE
from ghive.report.study import claims, figures, measures
from ghive.report.study.content import assemble, with_error
from ghive.report.wording import Table
from ghive.store.artifacts import Content
from ghive_lib.study import monte_carlo


def report(stages: claims.Stages, quick: bool, seed: int, provenance: dict[str, Any]) -> Content:
    checked = claims.check_claims(stages)
    sentences = [
        f"Beyond the paper: {subject} has {claims.head_to_head(stages, method, 'naive')[0]}."
        for method, subject in (
            ("ordinary likelihood", "its chain with the ordinary likelihood in step 2"),
            ("refined", "the refined method"),
        )
    ]
    if quick:
        sentences.insert(0, "This is the quick study: a few replicates, too few to conclude from.")
    verdicts = Table(
        title="The paper's claims",
        columns=["Verdict", "The paper says", "Measured here"],
        rows=[[claim.verdict, claim.paper, claim.measured] for claim in checked],
    )
    drawings: dict[str, Any] = {"figure-1-bias": partial(figures.bias, stages)}
    for number, (name, varied) in zip((1, 2, 2), measures.ERRORS.items(), strict=True):
        drawings[f"figure-{number}-{varied.lower()}"] = partial(
            figures.errors, stages[name], varied
        )
    verdict = ("claim", [claim.verdict for claim in checked], {"description": "What was found."})
    return assemble(
        "study_paper.html.jinja",
        xr.Dataset({"verdict": verdict}, {"claim": [claim.paper for claim in checked]}),
        drawings,
        sentences=sentences,
        tables=[verdicts, _table_1(stages["coverage"])],
        biases=[_bias_table(stages[name]) for name in ("bias", "bias_wide", "bias_rate")],
        errors={name: _error_table(stages[name], v) for name, v in measures.ERRORS.items()},
        replicates={name: stage.sizes["replicate"] for name, stage in stages.items()},
        fixed={name: stage.attrs["fixed"] for name, stage in stages.items()},
        seed=seed,
        reference=REFERENCE,
        provenance=provenance,
    )


def _table_1(coverage: xr.Dataset) -> Table:
    rows = []
    for interval in measures.INTERVALS:
        for n in coverage["setting"].values.tolist():
            found = measures.interval_outcomes(coverage, interval, n)
            rows.append(
                [
                    interval.name,
                    str(n),
                    str(int(found["length"].isnull().sum())),
                    with_error(monte_carlo.median(found["length"])),
                    with_error(monte_carlo.median(found["std_error"])),
                    with_error(monte_carlo.mean(found["std_error"])),
                    *(
                        with_error(monte_carlo.share(found[name]), is_share=True)
                        for name in ("covers_projected_f", "covers_theta")
                    ),
                ]
            )
    for (interval, n), (_, std_error, *shares) in measures.TABLE_1.items():
        published = [f"{value:.2f}" for value in (std_error, *shares)]
        rows.append([f"the paper's {interval.method}", str(n), "", "", "", *published])
    columns = ["n", "No fit", "Median length", "Median s.e.", "Mean s.e."]
    return Table(
        title=f"Table 1: 95% intervals for entry (1, 1), {coverage.sizes['replicate']} replicates",
        columns=["Interval", *(f">{c}" for c in [*columns, "Covers P-perp F*", "Covers Theta"])],
        rows=rows,
    )


def _bias_table(stage: xr.Dataset) -> Table:
    rows = [
        [str(p)]
        + [
            with_error(summarise(stage[name].sel(setting=p)))
            for name in ("bias", "projected_bias")
            for summarise in (monte_carlo.mean, monte_carlo.median)
        ]
        + [str(int(stage["bias"].sel(setting=p).isnull().sum()))]
        for p in stage["setting"].values
    ]
    sizes = stage.attrs["fixed"]
    how = "exact F*" if sizes["n"] == 1 else f"F* from {sizes['n']:,} rows"
    return Table(
        title=f"The numbers: M = {sizes['m']}, {how}",
        columns=[">p", ">Mean", ">Median", ">Projected mean", ">Projected median", ">No fit"],
        rows=rows,
    )


def _error_table(stage: xr.Dataset, varied: str) -> Table:
    rows = []
    for value in stage["setting"].values:
        at = stage.sel(setting=value)
        for method in stage["estimator"].values:
            error, k = (at[name].sel(estimator=method).values for name in ("error", "k"))
            wins = monte_carlo.share_below(error, at["error"].sel(estimator="naive").values)
            chosen = zip(*np.unique(k[~np.isnan(k)], return_counts=True), strict=True)
            rows.append(
                [
                    str(value),
                    method,
                    with_error(monte_carlo.median(error)),
                    with_error(monte_carlo.mean(error)),
                    with_error(wins, is_share=True),
                    str(np.isnan(error).sum()),
                    ", ".join(f"{each:.0f}: {times}" for each, times in chosen),
                ]
            )
    return Table(
        title="The numbers",
        columns=[
            varied,
            "Method",
            ">Median",
            ">Mean",
            ">Beats naive",
            ">No fit",
            "K: times chosen",
        ],
        rows=rows,
    )
