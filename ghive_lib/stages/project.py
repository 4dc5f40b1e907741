"""Remove the hidden factors' share from the coefficients: Theta = F - B Gamma."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from ghive_lib import identification as rules
from ghive_lib import status
from ghive_lib.blas import serial_blas
from ghive_lib.checks import check_controls
from ghive_lib.data import Data
from ghive_lib.faint_factors import Faint, can_find, remove_faint
from ghive_lib.glm.design import pack, quadratic_form_weights
from ghive_lib.options import Identification
from ghive_lib.runtime import Runtime
from ghive_lib.variables import labelled
from ghive_lib.wording import listing, positions

_DOMINANT_LEVERAGE = 0.9
_BY_ERRORS = {
    "orthogonal": rules.with_random_effects,
    "robust": rules.robustly,
    "controls": rules.by_controls,
}

Rule = Callable[[int, np.ndarray, np.ndarray], rules.Share]


@serial_blas
def project(
    data: Data,
    fits: xr.Dataset,
    covariance: xr.Dataset,
    refit: xr.Dataset | None,
    selection: xr.Dataset,
    runtime: Runtime,
    *,
    identification: Identification,
    controls: Sequence[str] | None,
) -> xr.Dataset:
    k, tried = int(selection["k"]), selection["k_tried"].values
    estimable = status.is_estimable((covariance if refit is None else refit)["fit_status"].values)
    anchors = informs = covariance["informs_factors"].values & estimable
    if refit is None:
        projected = data.projected | (np.ptp(data.x, axis=0) == 0)  # the intercept too
        f = np.where(anchors[:, None], fits["fold_estimate"].values.mean(axis=0), np.nan)
        vectors = covariance["eigenvector"].values
        scaled = vectors * np.sqrt(covariance["eigenvalue"].values[: vectors.shape[1]])
        scaled = np.where(anchors[:, None], scaled, np.nan)
        loadings, hidden = scaled[:, :k], covariance["direction_score"].values[:, :k]
        path = [(f, scaled[:, :each]) for each in tried]
    else:
        projected = data.projected
        f, loadings = refit["f_estimate"].values, refit["loadings"].values
        hidden = refit["hidden_residual"].values
        by_k = zip(tried, refit["f_by_k"].values, refit["loadings_by_k"].values, strict=True)
        path = [(f_at, loadings_at[:, :each]) for each, f_at, loadings_at in by_k]

    if identification == "controls":
        control = np.zeros(data.n_responses, dtype=bool)
        control[positions(controls or (), data.responses, "response")] = True
        anchors = control & estimable
        check_controls(int(anchors.sum()), k)
    rule = _rule(data, refit, identification, anchors)
    arrays = _remove(f, loadings, projected, rule)
    if refit is not None:
        faint = _faint(data, refit, arrays, informs, anchors & informs, runtime)
        arrays["estimate"] -= faint.share
        arrays |= {"faint_share": faint.share, "error_scale": faint.error_scale}

    by_k_estimates = [
        arrays["estimate"] if each == k else _remove(*at, projected, rule)["estimate"]
        for each, at in zip(tried, path, strict=True)
    ]
    arrays |= {
        "projected": projected,
        "f_estimate": f,
        "loadings": loadings,
        "scores": hidden + data.x @ arrays["gamma"].T,
        "estimate_by_k": np.array(by_k_estimates),
    }
    warnings = _dominant_responses(data, loadings, arrays["gamma_weight"], identification)
    return labelled(
        data, arrays, coords={"k_tried": tried}, warnings=warnings, identification=identification
    )


def _rule(
    data: Data, refit: xr.Dataset | None, identification: Identification, anchors: np.ndarray
) -> Rule:
    if refit is None or (identification == "orthogonal" and data.family != "negative-binomial"):
        weight = anchors.astype(float)
        if refit is not None and data.family == "gaussian":
            # In noise units, so that no response's own units matter to another.
            weight[anchors] = 1 / refit["dispersion"].values[anchors]
        return lambda term, f, loadings: rules.least_squares(f, loadings, weight)

    solve = _BY_ERRORS[identification]
    return lambda term, f, loadings: solve(f, loadings, _errors(data, refit, term), anchors)


def _errors(data: Data, refit: xr.Dataset, term: int) -> rules.Errors:
    covariance = refit["parameter_covariance"].values
    involved = np.r_[term, data.n_terms : covariance.shape[1]]
    packed = pack(covariance[:, involved[:, None], involved])
    return partial(_residual_errors, packed, len(involved) - 1)


def _residual_errors(packed: np.ndarray, k: int, gamma: np.ndarray) -> np.ndarray:
    # Only the chosen K has a covariance. Other K are weighted by the errors of F alone.
    contrast = np.append(1.0, -gamma if len(gamma) == k else np.zeros(k))
    return np.nan_to_num(np.sqrt(packed @ quadratic_form_weights(contrast[None])[0]), nan=1.0)


def _remove(
    f: np.ndarray, loadings: np.ndarray, projected: np.ndarray, rule: Rule
) -> dict[str, np.ndarray]:
    gamma, spread = np.zeros((loadings.shape[1], f.shape[1])), np.ones(f.shape[1])
    weight, pull = np.zeros((2, *f.shape))
    known_f, known_loadings = np.nan_to_num(f), np.nan_to_num(loadings)
    for term in np.flatnonzero(projected & (len(gamma) > 0)):
        share = rule(int(term), known_f[:, term], known_loadings)
        gamma[:, term], weight[:, term], pull[:, term], spread[term] = share
    return {
        "estimate": f - loadings @ gamma,
        "gamma": gamma,
        "gamma_weight": weight,
        "gamma_pull": pull,
        "gamma_spread": spread,
    }


def _faint(
    data: Data,
    refit: xr.Dataset,
    arrays: dict[str, np.ndarray],
    adjusted: np.ndarray,
    anchors: np.ndarray,
    runtime: Runtime,
) -> Faint:
    estimate, gamma, terms = (
        arrays["estimate"],
        arrays["gamma"],
        np.flatnonzero(data.projected).tolist(),
    )
    whole = Faint(np.zeros(estimate.shape), np.ones(estimate.shape))
    if terms and can_find(data, len(gamma), int(anchors.sum())):
        error = np.column_stack([_errors(data, refit, term)(gamma[:, term]) for term in terms])
        found = remove_faint(data, refit, estimate[:, terms], error, adjusted, anchors, runtime)
        whole.share[:, terms], whole.error_scale[:, terms] = found
    return whole


def _dominant_responses(
    data: Data, loadings: np.ndarray, weights: np.ndarray, identification: Identification
) -> list[str]:
    if identification == "controls" or not weights.any():
        return []
    weighted = np.nan_to_num(loadings) * np.sqrt(weights.max(axis=1))[:, None]
    dominant = (np.linalg.qr(weighted).Q ** 2).sum(axis=1) > _DOMINANT_LEVERAGE
    if not dominant.any():
        return []
    return [
        f"A hidden factor rests almost wholly on one response ({listing(data.responses[dominant])})"
        ". Its effects cannot be told from that factor, and are pulled towards zero whatever "
        "their true size."
    ]
