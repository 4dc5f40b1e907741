"""The whole method in memory."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ghive_lib.arrays import as_data
from ghive_lib.blas import serial_blas
from ghive_lib.checks import check_options, check_seed, check_trials
from ghive_lib.data import Data
from ghive_lib.errors import GhiveWarning, InputError
from ghive_lib.options import Family, Identification, KRule, Method, components_for
from ghive_lib.runtime import Runtime
from ghive_lib.stages import covariance, infer, naive, project, refine, select_k, split
from ghive_lib.stages import fit as fold_fit
from ghive_lib.tiling import EVERYTHING
from ghive_lib.variables import labelled
from ghive_lib.wording import positions


def fit(
    Y: Any,
    X: Any,
    *,
    family: Family,
    method: Method = "refined",
    k: KRule = "auto",
    seed: int = 0,
    intercept: bool = True,
    folds: Any = None,
    alpha: float = 0.05,
    offset: Any = None,
    trials: Any = None,
    nuisance: Any = None,
    identification: Identification | None = None,
    controls: Sequence[str] | Sequence[int] | np.ndarray | None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Regress every column of Y on X, adjusted for hidden confounders.

    Args:
        Y: Responses, samples in rows: an array, DataFrame or SciPy sparse matrix. NaN is missing.
        X: Numeric covariates. DataFrames are paired by index, arrays by position.
        family: "binomial", "poisson", "negative-binomial" or "gaussian".
        method: "refined", or "paper" for Lee and Ning's Algorithm 1 as printed.
        k: Number of hidden factors, "ratio" for the eigenvalue ratio, or "auto" for the method's
            own rule.
        seed: Seeds the split into folds.
        intercept: Whether to add a first term named "Intercept".
        folds: One of two labels per sample, in place of the seeded split.
        alpha: Intervals have level 1 - alpha.
        offset: Added to the linear predictor, one value per sample.
        trials: Binomial trials: a number, one per sample, or shaped like Y.
        nuisance: Covariates that are fitted but not projected: names in X, or further columns.
        identification: "orthogonal" (the default), "robust", or "controls" (the default when
            `controls` is given).
        controls: Responses that no covariate affects: names, positions or a mask.
        threads: Worker threads; all cores by default.

    Returns:
        A Dataset on (response, term) with estimate, std_error, ci_low, ci_high, z, p_value,
        q_value, naive_estimate, naive_std_error and status, the scalar k, and more; each variable
        describes itself. The limits that apply are in attrs["warnings"], and are also issued as
        `GhiveWarning`.
    """
    data = as_data(
        Y,
        X,
        family=family,
        intercept=intercept,
        offset=offset,
        trials=trials,
        nuisance=nuisance,
        folds=folds,
    )
    result = analyse(
        data,
        Runtime(threads),
        method=method,
        k=k,
        seed=seed,
        alpha=alpha,
        identification=identification or ("orthogonal" if controls is None else "controls"),
        controls=None if controls is None else _control_names(controls, data),
    )
    for message in result.attrs["warnings"]:
        warnings.warn(message, GhiveWarning, stacklevel=2)
    if method == "refined":
        return result
    # The paper's variance of a contrast is a sum over the rows themselves.
    y = data.y.toarray() if hasattr(data.y, "toarray") else np.array(data.y)
    rows = {"y": y, "x": data.x} | ({} if data.offset is None else {"offset": data.offset})
    return result.assign(labelled(data, rows))


@serial_blas
def analyse(
    data: Data,
    runtime: Runtime,
    *,
    method: Method,
    k: KRule,
    seed: int,
    alpha: float,
    identification: Identification,
    controls: Sequence[str] | None,
) -> xr.Dataset:
    """Check the options, then chain the stages as the flow does."""
    check_seed(seed)
    check_options(
        family=data.family,
        n_samples=data.n_samples,
        n_responses=data.n_responses,
        n_terms=data.n_terms,
        has_trials=data.trials is not None,
        method=method,
        k=k,
        alpha=alpha,
        identification=identification,
        controls=controls,
    )
    with runtime.pooled() as runtime:
        unadjusted = naive.fit_block(data, EVERYTHING, runtime)
        folds = split.split(data, runtime, method=method, seed=seed)
        fits = fold_fit.gather(
            [
                [fold_fit.fit_block(data, folds, fold, EVERYTHING, runtime, method=method)]
                for fold in range(folds.attrs["n_folds"])
            ]
        )
        sigma = covariance.covariance(
            data, unadjusted, folds, fits, runtime, method=method, components=components_for(k)
        )
        refit = None
        if method == "refined":
            refit = refine.refine(data, unadjusted, fits, sigma, runtime, k=k)
        selection = select_k.select_k(data, sigma, refit, k=k)
        projection = project.project(
            data,
            fits,
            sigma,
            refit,
            selection,
            runtime,
            identification=identification,
            controls=controls,
        )
        earlier = (unadjusted, folds, fits, sigma, refit, selection, projection)
        return infer.infer(data, *earlier, runtime, alpha=alpha, joint=None)


def fit_naive(
    Y: Any,
    X: Any,
    *,
    family: Family,
    intercept: bool = True,
    offset: Any = None,
    trials: Any = None,
    threads: int | None = None,
) -> xr.Dataset:
    """The maximum-likelihood GLM of every column of Y on X, with no adjustment.

    Arguments are as for `fit`. Returns estimate, std_error and status on (response, term), and
    dispersion for the families that have one. A response without a finite maximum gets NaN.
    """
    data = as_data(Y, X, family=family, intercept=intercept, offset=offset, trials=trials)
    check_trials(family, trials is not None)
    fitted = naive.fit_block(data, EVERYTHING, Runtime(threads))
    names = ["estimate", "std_error", "status"]
    names += ["dispersion"] * (family in ("gaussian", "negative-binomial"))
    result = xr.Dataset({name: fitted[f"naive_{name}"] for name in names}, attrs={"family": family})
    verdict = np.repeat(result["status"].values[:, None], data.n_terms, axis=1)
    return result.assign(status=(result["estimate"].dims, verdict, result["status"].attrs))


def _control_names(controls: Any, data: Data) -> list[str]:
    chosen = np.atleast_1d(np.asarray(controls))
    if chosen.dtype.kind in "biu":
        try:
            chosen = data.responses[chosen]
        except IndexError as error:
            raise InputError(f"controls does not fit the columns of Y: {error}") from None
    names = list(dict.fromkeys(map(str, chosen)))
    positions(names, data.responses, "response")
    return names
