"""The whole method in memory."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ghive_lib.compute.runtime import Runtime
from ghive_lib.data.arrays import as_data
from ghive_lib.data.blocks import Data
from ghive_lib.data.missing import Missing
from ghive_lib.data.variables import labelled
from ghive_lib.dependence.kinds import RandomSlopes
from ghive_lib.errors import GhiveWarning, InputError
from ghive_lib.families import FamilyChoice
from ghive_lib.glm import status
from ghive_lib.methods import method_named
from ghive_lib.specification import (
    Effect,
    Identification,
    KRule,
    Method,
    Outliers,
    SampleWeights,
    Specification,
)
from ghive_lib.stages.in_memory import run_stages
from ghive_lib.stages.naive import naive
from ghive_lib.wording import positions


def fit(
    Y: Any,
    X: Any,
    *,
    family: FamilyChoice,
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
    outliers: Outliers = "downweight",
    sample_weights: SampleWeights = "auto",
    cluster: Any = None,
    survey_weights: Any = None,
    strata: Any = None,
    threads: int | None = None,
    effect: Effect | None = None,
    keep_factors: int | Iterable[int] | None = None,
    relative_offset: bool = False,
    random_slopes: RandomSlopes = "auto",
    missing: Missing = "random",
) -> xr.Dataset:
    """Regress every column of Y on X, adjusted for hidden confounders.

    Args:
        Y: Responses, samples in rows: an array, DataFrame, sparse matrix or AnnData.
            NaN is missing.
        X: Numeric covariates, or None. DataFrames are paired by index, arrays by position.
        family: "binomial", "poisson", "negative-binomial", "zero-inflated-negative-binomial",
            "ordinal" or "gaussian". For a mix, a list with one for each response, or a mapping
            from their names or globs, in which "*" is the rest.
        method: "refined", or "paper" for Lee and Ning's Algorithm 1 as printed.
        k: Number of hidden factors, "ratio" for the eigenvalue ratio, or "auto" for the method's
            own rule.
        seed: Seeds the split into folds.
        intercept: Whether to add a first term named "Intercept".
        folds: One of two labels per sample, in place of the seeded split.
        alpha: Intervals have level 1 - alpha.
        offset: Added to the linear predictor, one value per sample, or shaped like Y.
        trials: Binomial trials: a number, one per sample, or shaped like Y.
        nuisance: Covariates that are fitted but not projected: names in X, or further columns.
        identification: "orthogonal", "robust" or "controls". The default, "auto", is controls if
            they are given, robust for a term whose effects look sparse, and else orthogonal.
        controls: Responses that no covariate affects: names, positions or a mask.
        outliers: "downweight" bounds the influence of outliers; "keep" counts them in full.
        sample_weights: "auto" weighs samples by their noise, if it differs; "equal" does not.
        cluster: A label for each sample: its donor, subject or site, of which each response gets a
            random effect. A DataFrame gives several groupings, which are nested or crossed as
            their labels are. In a survey, the sampling unit.
        survey_weights, strata: A weight and a stratum for each sample. Either makes the analysis
            design-based. Rows of weight zero are left out, of `scores` too.
        threads: Worker threads; all cores by default.
        effect: What `estimate` holds. "direct", the default, takes the hidden factors for
            confounders. "total" keeps what the covariates do through them, and suits covariates
            that were assigned. Method "refined" gives total_estimate and its tests either way.
        keep_factors: The factors that are consequences, the others being confounders; see
            `with_effect`, which changes either choice with no refit.
        relative_offset: Whether the offset was estimated from these counts, as size factors are.
            Method "refined" then takes out any bias that effects of one sign gave it.
        random_slopes: The terms whose effects vary between clusters. "auto" is each term of
            interest that varies within them. Otherwise "none", names, or names for each grouping.
        missing: Why responses are missing: at "random", or because they were too "low" to detect,
            as log intensities can be. A gap is then evidence of a low value.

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
        cluster=cluster,
        random_slopes=random_slopes,
        survey_weights=survey_weights,
        strata=strata,
        missing=missing,
    )
    if relative_offset and offset is None:
        raise InputError("relative_offset describes the offset, and none was given.")
    data = replace(data, relative_offset=bool(relative_offset))
    names = None if controls is None else _control_names(controls, data)
    if identification in (None, "auto") and names is not None:
        identification = "controls"
    choices: dict[str, Any] = {"effect": effect, "keep_factors": keep_factors}
    spec = Specification(
        method, k, seed, alpha, identification, names, (), outliers, sample_weights, **choices
    )
    result = run_stages(data, Runtime(threads), spec)["infer"]
    for message in result.attrs["warnings"]:
        warnings.warn(message, GhiveWarning, stacklevel=2)
    return result.assign(labelled(data, method_named(method).rows_for_contrasts(data)))


def fit_naive(
    Y: Any,
    X: Any,
    *,
    family: FamilyChoice,
    intercept: bool = True,
    offset: Any = None,
    trials: Any = None,
    cluster: Any = None,
    survey_weights: Any = None,
    strata: Any = None,
    threads: int | None = None,
    random_slopes: RandomSlopes = "auto",
    missing: Missing = "random",
) -> xr.Dataset:
    """The maximum-likelihood GLM of every column of Y on X, with no adjustment.

    Args:
        Y, X, family, intercept, offset, trials, threads: As for `fit`.
        cluster, random_slopes, survey_weights, strata, missing: Likewise.

    Returns:
        A Dataset of estimate, std_error and status on (response, term), and dispersion and
        zero_share for the families that have them. With clusters or a survey also df, and with
        clusters cluster_variance, random_variance and cluster_df. A response without a finite
        maximum gets NaN.
    """
    data = as_data(
        Y,
        X,
        family=family,
        intercept=intercept,
        offset=offset,
        trials=trials,
        cluster=cluster,
        random_slopes=random_slopes,
        survey_weights=survey_weights,
        strata=strata,
        missing=missing,
    )
    fitted = naive(data, Runtime(threads))
    families = data.families
    found = {name: fitted[f"naive_{name}"] for name in ("estimate", "std_error", "status")}
    optional: tuple[str, ...] = ("df", "cluster_variance", "zero_share", "family_parameters")
    optional += ("random_variance", "cluster_df")
    found |= {name: fitted[f"naive_{name}"] for name in optional if f"naive_{name}" in fitted}
    result = xr.Dataset(found, attrs={"family": families.name})
    result = result.assign(
        labelled(data, families.dispersions(fitted["naive_dispersion"].values) | families.arrays())
    )
    verdict = np.repeat(result["status"].values[:, None], data.n_terms, axis=1)
    verdict[~fitted["carried"].values & (verdict == status.OK)] = status.NOT_ESTIMABLE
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
