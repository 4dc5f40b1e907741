"""Standard errors, intervals and tests: the result that users read."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ghive_lib import caveats, status
from ghive_lib.blas import serial_blas
from ghive_lib.contrasts import joint_test
from ghive_lib.data import Data
from ghive_lib.residuals import Residuals
from ghive_lib.runtime import Runtime
from ghive_lib.significance import benjamini_hochberg, joint_tail, wald
from ghive_lib.variables import labelled
from ghive_lib.variance import paper
from ghive_lib.variance.refined import ErrorModel

_FROM_PROJECTION = ("estimate", "f_estimate", "projected", "loadings", "scores", "gamma")
_FROM_REFIT = ("fit_status", "df", "dispersion", "parameter_covariance", "k_converged")


@serial_blas
def infer(
    data: Data,
    naive: xr.Dataset,
    split: xr.Dataset,
    fits: xr.Dataset,
    covariance: xr.Dataset,
    refit: xr.Dataset | None,
    selection: xr.Dataset,
    projection: xr.Dataset,
    runtime: Runtime,
    *,
    alpha: float,
    joint: Mapping[str, Sequence[str]] | None,
) -> xr.Dataset:
    found = {name: projection[name].values for name in (*_FROM_PROJECTION, "estimate_by_k")}
    if refit is None:
        found |= _paper_errors(data, split, fits, covariance, projection, runtime)
    else:
        found |= _refined_errors(data, refit, projection)

    df = found["df"][:, None]
    std_error = np.sqrt(np.einsum("mjj->mj", found["term_covariance"]))
    # Taken together, they share the t quantiles, which are slow.
    estimates = np.array([found["estimate"], found["f_estimate"]])
    both = wald(estimates, np.array([std_error, found["f_std_error"]]), df, alpha)
    table = {"estimate": found["estimate"], **{name: pair[0] for name, pair in both.items()}}
    table |= {
        "q_value": benjamini_hochberg(table["p_value"]),
        **_naive_columns(data, naive, alpha),
        "status": np.repeat(found.pop("fit_status").astype(object)[:, None], data.n_terms, axis=1),
        "removed": naive["naive_estimate"].values - found["estimate"],
        "k": selection["k"].values,
        **{f"f_{name}": both[name][1] for name in ("ci_low", "ci_high", "p_value")},
        "criterion": selection["criterion"].values,
        "eigenvalue": covariance["eigenvalue"].values,
    }
    stages = [stage for stage in (split, refit, selection, projection) if stage is not None]
    result = labelled(
        data,
        table | found,
        coords={"k_tried": selection["k_tried"].values},
        notes=[note for stage in stages for note in stage.attrs["notes"]],
        warnings=[warning for stage in stages for warning in stage.attrs["warnings"]],
        method="paper" if refit is None else "refined",
        family=data.family,
        alpha=float(alpha),
        identification=projection.attrs["identification"],
        k_rule=selection.attrs["k_rule"],
        criterion=selection.attrs["criterion"],
        n_samples=int((split["fold"].values >= 0).sum()),
        shape=[data.n_responses, data.n_terms],
    )
    result.attrs["beyond_paper"] = caveats.beyond_paper(result)
    result.attrs["warnings"] += caveats.warnings_for(result)
    return result.assign(_joint_tests(data, result, joint)) if joint else result


def _naive_columns(data: Data, naive: xr.Dataset, alpha: float) -> dict[str, np.ndarray]:
    estimate, std_error = naive["naive_estimate"].values, naive["naive_std_error"].values
    df = naive["n_observed"].values[:, None] - data.n_terms if data.family == "gaussian" else np.inf
    columns = {"estimate": estimate, **wald(estimate, std_error, np.asarray(df), alpha)}
    return {f"naive_{name}": values for name, values in columns.items() if name != "z"}


def _paper_errors(
    data: Data,
    split: xr.Dataset,
    fits: xr.Dataset,
    covariance: xr.Dataset,
    projection: xr.Dataset,
    runtime: Runtime,
) -> dict[str, np.ndarray]:
    fold, fold_estimate = split["fold"].values, fits["fold_estimate"].values
    residuals = Residuals.of(data, "paper", fold, fold_estimate)
    f, loadings, projected = (projection[n].values for n in ("f_estimate", "loadings", "projected"))
    found = paper.covariances(data, residuals, f, loadings, projected, runtime)
    verdict, failed = covariance["fit_status"].values, np.isnan(found["g_inverse"][:, :1, 0])
    return found | {
        "fit_status": np.where(failed[:, 0] & (verdict == status.OK), status.SEPARATED, verdict),
        "estimate": np.where(failed, np.nan, projection["estimate"].values),
        "f_estimate": np.where(failed, np.nan, f),
        "df": np.full(data.n_responses, np.inf),
        "fold": fold,
        "fold_estimate": fold_estimate,
    }


def _refined_errors(data: Data, refit: xr.Dataset, projection: xr.Dataset) -> dict[str, np.ndarray]:
    found = {name: refit[name].values for name in _FROM_REFIT if name in refit}
    errors = ErrorModel.of(found["parameter_covariance"], projection)
    k, projected = len(errors.gamma), projection["projected"].values
    noise_weighted = (
        data.family == "gaussian" and projection.attrs["identification"] == "orthogonal"
    )
    of_gamma = errors.gamma_covariance(
        projection["gamma_spread"].values, found["df"] if noise_weighted else None
    )
    # (X'X)^-1, with the factors' variance put on the residual degrees of freedom.
    residual_df = data.n_samples - data.n_terms
    chance = data.basis.transform @ data.basis.transform.T / residual_df
    unprojected = chance * np.outer(~projected, ~projected)
    shared = of_gamma + np.einsum("ji,kl->jkil", unprojected, np.eye(k))

    statistic = np.full(data.n_terms, np.nan)
    for term in np.flatnonzero(projected & (k > 0)):
        spread = of_gamma[term, :, term] + chance[term, term] * np.eye(k)
        statistic[term] = errors.gamma[:, term] @ np.linalg.solve(spread, errors.gamma[:, term])
    hotelling_df = residual_df - k + 1
    own_variance = np.einsum("mjj->mj", found["parameter_covariance"])[:, : data.n_terms]
    factor_variance = np.outer((errors.loadings**2).sum(axis=1), np.diag(chance))
    return found | {
        "term_covariance": errors.term_covariance(shared),
        "shared_covariance": shared,
        "f_std_error": np.sqrt(own_variance + factor_variance),
        "removed_statistic": statistic,
        "removed_p_value": joint_tail(statistic * hotelling_df / residual_df, k or 1, hotelling_df),
        "gamma_weight": errors.weight,
        "gamma_pull": errors.pull,
        "error_scale": errors.scale,
        "faint_share": projection["faint_share"].values,
    }


def _joint_tests(data: Data, result: xr.Dataset, joint: Mapping[str, Sequence[str]]) -> xr.Dataset:
    tests = [joint_test(result, terms) for terms in joint.values()]
    arrays = {
        f"joint_{name}": np.stack([test[name].values for test in tests], axis=-1)
        for name in ("statistic", "df", "p_value", "q_value")
    }
    return labelled(data, arrays, coords={"test": np.array([*joint], dtype=object)})
