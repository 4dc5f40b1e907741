"""The page's small tables: how far to trust the findings, the factors, and the odd samples."""

import numpy as np
import pandas as pd
import xarray as xr

from ghive.report import summary
from ghive.report.wording import Table, number, probability, share, table_of
from ghive_lib.findings import sensitivity
from ghive_lib.findings.alternatives import holds
from ghive_lib.findings.coding import Coding
from ghive_lib.findings.effect_choice import keeping
from ghive_lib.findings.effects import Effects
from ghive_lib.findings.result import names, random_variance

MOST_FACTORS = 10
_MOST_COLUMNS = 25
_WORST = 10
_YARDSTICKS = 3


def trust(result: xr.Dataset, terms: list[str]) -> list[Table]:
    """How many of each term's direct findings survive each other answer, and what undoes them."""
    result = keeping(result, (), covariance=False)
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


def shown_factors(explained: xr.Dataset) -> xr.Dataset:
    """As many as a table can hold, in their order: first those that the total effect keeps."""
    kept = np.zeros(explained.sizes["factor"])
    if "kept_share" in explained:
        size = explained["kept_share"] * explained["factor_share"].mean("response")
        kept = np.nan_to_num(size.values).max(axis=1, initial=0.0)
    return explained.isel(factor=np.sort(np.argsort(-kept, kind="stable")[:MOST_FACTORS]))


def factor_table(result: xr.Dataset, explained: xr.Dataset) -> Table:
    labels = dict(zip(names(result, "response"), summary.labels(result), strict=True))
    rows = []
    for at, name in enumerate(names(explained, "factor")):
        factor = explained.isel(factor=at)
        leading = zip(
            factor["leading_response"].values, factor["leading_loading"].values, strict=True
        )
        named = [f"{labels[name]} {'↑' if b > 0 else '↓'}" for name, b in leading if np.isfinite(b)]
        size = float(factor["factor_share"].mean()) if "factor_share" in factor else np.nan
        rows.append([name, share(size), ", ".join(named[:5])])
    columns = ["Factor", ">Variance", "Responses that follow it most"]
    return Table(title="Leading responses", columns=columns, rows=rows)


def factor_effects(result: xr.Dataset, explained: xr.Dataset, term: str) -> Table:
    """A term's effect on each rotated factor, beside what else tells what the factor is."""
    of_term, alpha = explained.sel(term=term), result.attrs["alpha"]
    columns = {
        "Factor": names(explained, "factor"),
        ">Effect (SD)": [*map(number, of_term["effect"].values)],
        ">Std. error": [*map(number, of_term["effect_std_error"].values)],
        ">q": [*map(probability, of_term["effect_q_value"].values)],
        ">In the total": [f"{value:.0%}" for value in of_term["kept_share"].values],
        "Also follows": [", ".join(each[:2]) for each in followed(explained, alpha, False)],
        "Led by": [row[-1] for row in factor_table(result, explained)["rows"]],
    }
    return table_of(f"The effect of {Coding(result).in_words(term)} on each factor", columns)


def followed(explained: xr.Dataset, alpha: float, design_too: bool) -> list[list[str]]:
    """For each factor, the columns that it clearly follows, each with its share, largest first."""
    (shares, q_values), columns = _followed(explained), names(explained, "column")
    named = (q_values < alpha) & (design_too | ~explained["in_design"].values)
    return [
        [f"{columns[at]} ({share(row[at])})" for at in np.argsort(-row, kind="stable") if clear[at]]
        for row, clear in zip(shares, named, strict=True)
    ]


def relations(explained: xr.Dataset, alpha: float) -> dict[str, list[tuple[float, bool]]]:
    """For the columns that explain most: each factor's R^2, and whether it is beyond chance."""
    shares, q_values = (each.T for each in _followed(explained))
    order = np.argsort(-shares.max(axis=1, initial=0.0), kind="stable")[:_MOST_COLUMNS]
    columns = names(explained, "column")
    return {columns[at]: [*zip(shares[at], q_values[at] < alpha, strict=True)] for at in order}


def _followed(explained: xr.Dataset) -> list[np.ndarray]:
    """R^2 and q on (factor, column). A column outside the design has only what it adds to that."""
    own = explained["in_design"].values
    return [np.where(own, explained[n], explained[f"added_{n}"]) for n in ("r_squared", "q_value")]


def variance_shares(explained: xr.Dataset) -> dict[str, float]:
    """Each part's mean share over the responses; empty if it is not known."""
    if "variance_share" not in explained:
        return {}
    means = explained["variance_share"].to_pandas().mean()
    return means[means > 0].to_dict()


def variance_by_level(result: xr.Dataset, explained: xr.Dataset) -> Table | None:
    """Each random intercept's and slope's size among the responses, if the model has any."""
    if "cluster_variance" not in result:
        return None
    variance = random_variance(result)[np.isfinite(result["cluster_variance"].values)]
    if not len(variance):
        return None
    kinds = names(result, "random_effect") if "random_variance" in result else ["cluster"]
    low, median, high = np.quantile(np.sqrt(variance), [0.25, 0.5, 0.75], axis=0)
    columns = {
        "Random effect": kinds,
        ">Median SD": [*map(number, median)],
        ">Quartiles": [f"{number(a)} to {number(b)}" for a, b in zip(low, high, strict=True)],
    }
    if "variance_share" in explained:
        whole = random_variance(result).sum(axis=1, keepdims=True)
        of_whole = random_variance(result) / np.where(whole > 0, whole, 1.0)
        shares = explained["variance_share"].to_pandas()["clusters"].to_numpy()[:, None] * of_whole
        columns[">Variance"] = [*map(share, pd.DataFrame(shares).mean())]
    return table_of("The variance at each level", columns)


def down_weighted(result: xr.Dataset, samples: bool) -> list[Table]:
    """The responses, and if asked the samples, that the fit trusted least."""
    tables = []
    if not samples:
        result = result.drop_vars(["sample_weight", "sample_outliers"], errors="ignore")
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
