"""The page's small tables: how far to trust the findings, the factors, and the odd samples."""

import numpy as np
import xarray as xr

from ghive.report import summary
from ghive.report.wording import Table, number, share
from ghive_lib.findings import sensitivity
from ghive_lib.findings.alternatives import holds
from ghive_lib.findings.coding import Coding
from ghive_lib.findings.effects import Effects
from ghive_lib.findings.result import names

MOST_FACTORS = 10
_MOST_COLUMNS = 25
_WORST = 10
_YARDSTICKS = 3


def trust(result: xr.Dataset, terms: list[str]) -> list[Table]:
    """How many of each term's findings survive each other answer, and what would undo them."""
    effects, alpha = Effects(result, result.attrs["alpha"]), result.attrs["alpha"]
    survivors, strengths, headings = [], [], []
    for term in terms:
        v = (result["term"].values == term).astype(float)
        columns, answers = effects.of(v), effects.alternatives.of(v)
        found = columns["q_value"] < alpha
        each = [holds(columns, alpha, [answer]) for answer in answers.values()]
        label = Coding(result).in_words(term)
        survivors.append([label, *(f"{kept.sum():,}" for kept in (found, *each, columns["holds"]))])
        headings = [name.removesuffix("_estimate") for name in answers]
        measured = [*sensitivity.yardsticks(result, effects.design, v).items()][:_YARDSTICKS]
        strengths.append(
            [
                label,
                share(np.median(columns["robustness"][found]) if found.any() else np.nan),
                share(sensitivity.assumed_share(result, effects.design, v)),
                ", ".join(f"{name} {share(value)}" for name, value in measured) or "none",
            ]
        )
    headings = [f">K = {name[1:]}" if name[1:].isdigit() else f">{name}" for name in headings]
    return [
        Table(
            title="Findings that hold under other assumptions",
            columns=["Term", ">Findings", *headings, ">under all"],
            rows=survivors,
        ),
        Table(
            title="How strong the confounding would have to be",
            columns=["Term", ">Median robustness", ">Share assumed", "Measured covariates explain"],
            rows=strengths,
        ),
    ]


def factor_table(result: xr.Dataset, explained: xr.Dataset) -> Table:
    labels = dict(zip(names(result, "response"), summary.labels(result), strict=True))
    rows = []
    for at in range(min(explained.sizes["factor"], MOST_FACTORS)):
        factor = explained.isel(factor=at)
        leading = zip(
            factor["leading_response"].values, factor["leading_loading"].values, strict=True
        )
        named = [f"{labels[name]} {'↑' if b > 0 else '↓'}" for name, b in leading if np.isfinite(b)]
        size = float(factor["factor_share"].mean()) if "factor_share" in factor else np.nan
        rows.append([str(at + 1), share(size), ", ".join(named[:5])])
    columns = ["Factor", ">Variance", "Responses that follow it most"]
    return Table(title="Leading responses", columns=columns, rows=rows)


def relations(explained: xr.Dataset, alpha: float) -> dict[str, list[tuple[float, bool]]]:
    """For the columns that explain most: each factor's R^2, and whether it is beyond chance."""
    shares, q_values = (explained[n].values.T[:, :MOST_FACTORS] for n in ("r_squared", "q_value"))
    order = np.argsort(-shares.max(axis=1, initial=0.0), kind="stable")[:_MOST_COLUMNS]
    columns = names(explained, "column")
    return {columns[at]: [*zip(shares[at], q_values[at] < alpha, strict=True)] for at in order}


def variance_shares(explained: xr.Dataset) -> dict[str, float]:
    """Each part's mean share over the responses; empty if it is not known."""
    if "variance_share" not in explained:
        return {}
    means = explained["variance_share"].to_pandas().mean()
    return means[means > 0].to_dict()


def down_weighted(result: xr.Dataset) -> list[Table]:
    """The samples and responses that the fit trusted least."""
    tables = []
    if "sample_weight" in result and np.ptp(weight := result["sample_weight"].values) > 0:
        rows = np.argsort(weight, kind="stable")[:_WORST]
        cells = [[str(result["sample"].values[row]), number(weight[row])] for row in rows]
        title = "The samples with least weight (the average is 1)"
        tables.append(Table(title=title, columns=["Sample", ">Weight"], rows=cells))
    for dim, labels in (("sample", names(result, "sample")), ("response", summary.labels(result))):
        if f"{dim}_outliers" in result and (counts := result[f"{dim}_outliers"].values).any():
            rows = np.argsort(-counts, kind="stable")[:_WORST]
            cells = [[labels[row], f"{counts[row]:,.0f}"] for row in rows if counts[row] > 0]
            title = f"The {dim}s with most outlying values"
            tables.append(Table(title=title, columns=[dim.title(), ">Outlying values"], rows=cells))
    return tables
