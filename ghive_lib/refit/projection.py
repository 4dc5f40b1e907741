"""Theta = F - B Gamma from the refit, whose standard errors weigh the responses."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from ghive_lib import identification as rules
from ghive_lib import status
from ghive_lib.checks import check_controls
from ghive_lib.data import Data
from ghive_lib.faint_factors import can_find, remove_faint
from ghive_lib.runtime import Runtime


def project_refit(
    data: Data,
    runtime: Runtime,
    earlier: Mapping[str, xr.Dataset],
    rule: str,
    control: np.ndarray | None,
) -> dict[str, np.ndarray]:
    refit, k = earlier["refine"], int(earlier["select_k"]["k"])
    estimable = status.is_estimable(refit["fit_status"].values)
    anchors = informs = earlier["covariance"]["informs_factors"].values & estimable
    if control is not None:
        anchors = control & estimable
        check_controls(int(anchors.sum()), k)
    terms, covariance = (
        np.flatnonzero(data.projected).tolist(),
        refit["parameter_covariance"].values,
    )
    errors = {term: rules.errors_of(covariance, data.n_terms, term) for term in terms}
    solvers = {term: _solver(data, refit, rule, errors[term], anchors) for term in terms}
    found = rules.remove_share(refit["f_estimate"].values, refit["loadings"].values, solvers)

    share, scale = np.zeros_like(found["estimate"]), np.ones_like(found["estimate"])
    if len(terms) and can_find(data, k, int((anchors & informs).sum())):
        error = np.column_stack([errors[term](found["gamma"][:, term]) for term in terms])
        share[:, terms], scale[:, terms] = remove_faint(
            data, refit, found["estimate"][:, terms], error, informs, anchors & informs, runtime
        )
    found["estimate"] -= share

    path = zip(
        *(refit[name].values for name in ("k_tried", "f_by_k", "loadings_by_k")), strict=True
    )
    by_k = [found if j == k else rules.remove_share(f, b[:, :j], solvers) for j, f, b in path]
    return found | {
        "faint_share": share,
        "error_scale": scale,
        "projected": data.projected,
        "scores": refit["hidden_residual"].values + data.x @ found["gamma"].T,
        "estimate_by_k": np.array([each["estimate"] for each in by_k]),
    }


def _solver(
    data: Data, refit: xr.Dataset, rule: str, errors: rules.Errors, anchors: np.ndarray
) -> rules.Solver:
    if rule != "orthogonal" or data.family.projection_weight == "precision":
        return partial(rules.BY_ERRORS[rule], errors=errors, usable=anchors)
    weight = anchors.astype(float)
    if data.family.has_units:
        weight[anchors] = 1 / refit["dispersion"].values[anchors]
    return partial(rules.least_squares, weight=weight)
