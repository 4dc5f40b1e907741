"""Further questions that a finished result can answer without a refit."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ghive_lib.checks import check_alpha
from ghive_lib.data import Data
from ghive_lib.errors import InputError
from ghive_lib.residuals import Residuals
from ghive_lib.significance import benjamini_hochberg, joint_tail, wald
from ghive_lib.variance import paper
from ghive_lib.variance.refined import ErrorModel
from ghive_lib.wording import listing, positions

Weights = str | Mapping[str, float] | ArrayLike


def contrast(result: xr.Dataset, u: Weights, v: Weights, alpha: float | None = None) -> xr.Dataset:
    """Estimate u' Theta v, with u over responses and v over terms.

    Each is a name, a mapping from names to weights, or a full vector. Returns the scalars
    estimate, std_error, ci_low, ci_high, z and p_value. `alpha` defaults to the result's.
    """
    alpha = result.attrs["alpha"] if alpha is None else alpha
    check_alpha(alpha)
    if (result.sizes["response"], result.sizes["term"]) != tuple(result.attrs["shape"]):
        raise InputError("A contrast needs the whole result, not a selection of it.")
    by_response, by_term = _vector(u, result, "response"), _vector(v, result, "term")
    involved = by_response != 0
    theta = result["estimate"].values[involved]
    if np.isnan(theta).any():
        failed = result["response"].values[involved][np.isnan(theta).any(axis=1)]
        raise InputError(f"There is no estimate for {listing(failed)}. Leave it out of u.")

    if result.attrs["method"] == "paper":
        data = Data.from_dataset(result, _Lazy(result["y"].variable))
        residuals = Residuals.of(
            data, "paper", result["fold"].values, result["fold_estimate"].values
        )
        parts = (result[name].values for name in ("g_inverse", "loadings", "projected"))
        variance = paper.contrast_variance(data, residuals, *parts, by_response, by_term)  # type: ignore[call-arg]
    else:
        errors = ErrorModel.of(result["parameter_covariance"].values, result)
        variance = errors.contrast_variance(
            result["shared_covariance"].values, by_response, by_term
        )
    estimate = by_response[involved] @ theta @ by_term
    found = wald(estimate, np.sqrt(variance), result["df"].values[involved].min(), alpha)
    return xr.Dataset({"estimate": estimate, **found}, attrs={"alpha": alpha})


def joint_test(result: xr.Dataset, terms: Sequence[str]) -> xr.Dataset:
    """Test, for each response, that all of `terms` have no effect.

    Returns the Wald statistic, its df, p_value and Benjamini-Hochberg q_value.
    """
    names = [terms] if isinstance(terms, str) else list(dict.fromkeys(terms))
    if not names:
        raise InputError("A joint test needs at least one term.")
    index = positions(names, result["term"].values, "term")
    z = result["z"].values[:, index]
    error = result["std_error"].values[:, index]
    usable = np.isfinite(z).all(axis=1)
    covariance = result["term_covariance"].values[np.ix_(usable, index, index)]
    correlation = covariance / (error[usable, :, None] * error[usable, None, :])
    statistic = np.full(len(z), np.nan)
    inverse = np.linalg.pinv(correlation, hermitian=True)
    statistic[usable] = np.einsum("mj,mjl,ml->m", z[usable], inverse, z[usable])
    p_value = joint_tail(statistic, len(index), result["df"].values)
    return xr.Dataset(
        {
            "statistic": ("response", statistic),
            "df": len(index),
            "p_value": ("response", p_value),
            "q_value": ("response", benjamini_hochberg(p_value)),
        },
        {"response": result["response"].values},
    )


class _Lazy:
    """Reads blocks of a variable that may still be on disk."""

    def __init__(self, variable: xr.Variable) -> None:
        self._variable, self.shape, self.dtype = variable, variable.shape, variable.dtype

    def __getitem__(self, key: tuple[slice, slice]) -> object:
        return self._variable[key].values


def _vector(weights: Weights, result: xr.Dataset, dim: str) -> np.ndarray:
    known = result[dim].values
    if isinstance(weights, str):
        weights = {weights: 1.0}
    if hasattr(weights, "items"):  # a mapping or a pandas Series
        named = dict(weights.items())
        vector = np.zeros(len(known))
        vector[positions(named, known, dim)] = list(named.values())
    else:
        vector = np.asarray(weights, dtype=float)
    if vector.shape != known.shape:
        raise InputError(f"Give one weight for each of the {len(known)} {dim}s, or name them.")
    if not (np.isfinite(vector).all() and vector.any()):
        raise InputError(f"The weights on the {dim}s must be finite and not all zero.")
    return vector
