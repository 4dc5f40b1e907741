"""What the hidden factors are: what they follow, whom they move, and how much they explain."""

import numpy as np
import pandas as pd
import xarray as xr

from ghive_lib.errors import InputError
from ghive_lib.findings.coding import Coding
from ghive_lib.findings.columns import explained_share, is_informative, sheet_columns, typed
from ghive_lib.findings.matrices import places
from ghive_lib.findings.result import (
    Result,
    by_family,
    design_of,
    knows_factor_sizes,
    mean_offset,
    names,
    opened,
    per_response,
)
from ghive_lib.significance import benjamini_hochberg

PARTS = ("covariates", "factors", "clusters", "noise")
_LEADING = 8


def explain_factors(result: Result, samples: pd.DataFrame | None = None) -> xr.Dataset:
    """Say what each hidden factor follows, which responses it moves, and what it explains.

    Args:
        result: What `fit` returns, or a run from `ghive.open_run`.
        samples: Further columns to relate the factors to, indexed by sample. A stored run
            already has its sample sheet.

    Returns:
        A Dataset. On (factor, column): `r_squared`, the adjusted share of the factor's variance
        that the column explains, with `p_value` and `q_value`, which take samples as independent.
        On (factor, rank): `leading_response` and its `leading_loading`. Except with method
        "paper": `variance_share` on (response, part), for covariates, factors, clusters and noise,
        and `factor_share` on (response, factor).
    """
    result = opened(result)
    columns, scores = sample_columns(result, samples), result["scores"].values
    found = np.array([explained_share(scores, column) for column in columns.values()])
    share, p_value = found.reshape(len(columns), 2, scores.shape[1]).transpose(1, 2, 0)
    q_value = benjamini_hochberg(p_value.ravel()).reshape(p_value.shape)
    related = {"r_squared": share, "p_value": p_value, "q_value": q_value}
    variables: dict[str, tuple] = {name: (("factor", "column"), v) for name, v in related.items()}
    coords = {"column": np.array([*columns], object)}
    coords |= {dim: result[dim].values for dim in ("factor", "response")}

    loadings = result["loadings"].values
    weight = loadings**2
    if knows_factor_sizes(result):
        parts, by_factor = _variances(result)
        total = np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
        weight = by_factor / total
        variables["variance_share"] = ("response", "part"), parts / total
        variables["factor_share"] = ("response", "factor"), weight
        coords["part"] = np.array(PARTS, object)
    leading = np.argsort(-weight, axis=0, kind="stable")[: min(_LEADING, len(weight))]
    variables["leading_response"] = ("factor", "rank"), result["response"].values[leading.T]
    variables["leading_loading"] = ("factor", "rank"), np.take_along_axis(loadings, leading, 0).T
    return xr.Dataset(variables, coords)


def sample_columns(result: xr.Dataset, samples: pd.DataFrame | None = None) -> dict[str, pd.Series]:
    """All that is known of each sample: covariates, the sheet's other columns, and the offset."""
    columns = Coding(result).covariates(result) if "x" in result else {}
    columns = {
        name: typed(values) if values.nunique() == 2 and values.dtype.kind == "f" else values
        for name, values in columns.items()
    }
    columns = columns | sheet_columns(result)
    if "sample_cluster" in result:
        columns.setdefault("cluster", pd.Series(result["sample_cluster"].values, dtype="category"))
    if "offset" in result and result["offset"].ndim == 1:
        columns.setdefault("offset", pd.Series(result["offset"].values))
    if samples is not None:
        if not isinstance(samples, pd.DataFrame):
            raise InputError("samples must be a DataFrame, indexed by sample.")
        rows = samples.iloc[places(names(result, "sample"), samples.index, "samples")]
        columns |= {str(name): typed(values) for name, values in rows.items()}
    return {name: values for name, values in columns.items() if is_informative(values)}


def mean_predictor(result: xr.Dataset) -> np.ndarray:
    """Each response's linear predictor at the mean sample; NaN where it has no estimate."""
    f = result["f_estimate"].values
    level = np.nan_to_num(f) @ design_of(result).mean(axis=0) + mean_offset(result)
    return np.where(np.isfinite(f).any(axis=1), level, np.nan)


def _variances(result: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The variance of each part, and of each factor, on the scale of the linear predictor.

    Covariates have Theta' Cov(x) Theta, and factors B' (I + Gamma Cov(x) Gamma') B; what the two
    share is in neither. Noise is the residual variance, log(1 + V(mu) / mu^2) for counts, and
    pi^2 / 3 for one binomial trial (Nakagawa, Johnson and Schielzeth 2017).
    """
    of_x = np.atleast_2d(np.cov(design_of(result), rowvar=False, bias=True))
    theta = np.nan_to_num(result["estimate"].values)
    loadings, gamma = result["loadings"].values, result["gamma"].values
    of_factors = np.eye(len(gamma)) + gamma @ of_x @ gamma.T
    level, noise = mean_predictor(result), per_response(result, "dispersion")
    for family, rows in by_family(result):
        if family.takes_trials:
            noise[rows] = np.pi**2 / 3
        elif family.is_count:
            mean = family.mean(np.clip(level[rows], -30, 30))
            noise[rows] = np.log1p(family.variance(mean, noise[rows]) / mean**2)
    parts = [
        ((theta @ of_x) * theta).sum(axis=1),
        ((loadings @ of_factors) * loadings).sum(axis=1),
        per_response(result, "cluster_variance"),
        noise,
    ]
    unknown = np.where(np.isnan(level), np.nan, 0.0)[:, None]
    return np.column_stack(parts) + unknown, loadings**2 * np.diag(of_factors)
