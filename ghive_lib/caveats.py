"""What a reader must be told about a result, in plain sentences."""

import numpy as np
import xarray as xr

from ghive_lib import status
from ghive_lib.wording import counted, listing

_LEVEL = 0.05
_SPARSE_SHARE = 0.3
_MANY_RESPONSES = 50
_FEW_RESPONSES = 15

_TROUBLE = {
    status.CONSTANT: "never varies, so it has no estimate",
    status.NOT_ESTIMABLE: "has too few observed rows, or is an exact function of the covariates, "
    "so it has no estimate",
    status.RARE: "has fewer than 10 events, so its estimates are rough and its tests cautious",
    status.SEPARATED: "is perfectly predicted in some rows, so its estimates are finite only "
    "through a weak penalty: trust their sign more than their size",
    status.NOT_CONVERGED: "did not converge, so its numbers should not be used",
}
_IDENTIFICATIONS = {"robust": "robust identification", "controls": "negative controls"}
_WEIGHTINGS = {"gaussian": "noise variance", "negative-binomial": "precision"}
_PAPER_SEPARATED = (
    "has no finite maximum in a fold, or one so extreme that a fitted mean rounds to its bound, so "
    "it has no estimate. Method 'refined' gives one"
)


def beyond_paper(result: xr.Dataset) -> list[str]:
    """The parts of this analysis that Lee and Ning's Algorithm 1 does not have."""
    attrs = result.attrs
    if attrs["method"] == "paper":
        parts = ["standard errors s_n / n, where the paper prints s_n / sqrt(n)"]
        return parts + ["nuisance terms left unprojected"] * (not result["projected"].all())
    parts = ["ordinary likelihood in the fold fits", "variational refit of the factor model"]
    parts += ["K by AIC"] * (attrs["k_rule"] == "auto")
    parts += ["negative-binomial family"] * (attrs["family"] == "negative-binomial")
    parts += ["adjustment for factors too faint to count"] * bool(result["faint_share"].any())
    if attrs["identification"] != "orthogonal":
        parts.append(_IDENTIFICATIONS[attrs["identification"]])
    elif attrs["family"] in _WEIGHTINGS:
        parts.append(f"projection weighted by {_WEIGHTINGS[attrs['family']]}")
    return [*parts, "intercept left unprojected", "intervals that include the loadings' error"]


def warnings_for(result: xr.Dataset) -> list[str]:
    return [*_troubled_responses(result), *_method_limits(result), *_assumption(result)]


def _troubled_responses(result: xr.Dataset) -> list[str]:
    verdict = result["status"].values[:, 0]
    trouble = dict(_TROUBLE)
    if result.attrs["method"] == "paper":
        trouble[status.SEPARATED] = _PAPER_SEPARATED
    return [
        f"Status '{name}' for {counted(int(hit.sum()), 'response')} "
        f"({listing(result['response'].values[hit])}): such a response {meaning}."
        for name, meaning in trouble.items()
        if (hit := verdict == name).any()
    ]


def _method_limits(result: xr.Dataset) -> list[str]:
    if result.attrs["method"] == "paper":
        if result.attrs["family"] != "gaussian":
            return [
                "In simulations, method 'paper' covers the true effect far less often than its "
                "intervals state, and on binary outcomes it can be less accurate than no "
                "adjustment. Use it to reproduce the paper, and method 'refined' for conclusions."
            ]
        return [
            "With method 'paper', Gaussian results depend on each response's units, and the "
            "intervals leave out the error of the projection. Method 'refined' has neither limit."
        ]
    usable = int(np.isfinite(result["estimate"].values[:, 0]).sum())
    declined = int(result["k"]) == 0 and result.attrs["k_rule"] == "given"
    if declined or not 3 <= usable < _FEW_RESPONSES:  # fewer than 3 are told of the cap on K
        return []
    return [
        f"{usable} responses say little about hidden factors. Weak ones may have been missed, "
        "and the intervals may be too narrow."
    ]


def _assumption(result: xr.Dataset) -> list[str]:
    terms = result["term"].values
    adjusted = result["projected"].values & (terms != "Intercept") & (int(result["k"]) > 0)
    if not adjusted.any():
        return []
    if result.attrs["identification"] == "controls":
        return [
            "The adjustment assumes that the covariates have no effect on the negative controls. "
            "Any such effect shifts every other estimate."
        ]
    q_values = result["q_value"].values
    share = (q_values < _LEVEL).sum(axis=0) / np.maximum(np.isfinite(q_values).sum(axis=0), 1)
    if result.attrs["identification"] == "robust":
        dense = adjusted & (share > _SPARSE_SHARE)
        return [
            "Robust identification assumes that a covariate affects only a minority of responses"
            + (f", which looks doubtful for {listing(terms[dense])}" if dense.any() else "")
            + ". An effect on most of them that resembles a hidden factor is removed with it."
        ]
    warnings = [
        "The adjustment assumes that the true effects are orthogonal to the hidden factors' "
        "loadings, which the data cannot check. A real effect that looks like a hidden factor is "
        "removed with it, so read each estimate beside its naive one: naive = adjusted + removed."
    ]
    sparse = adjusted & (share > 0) & (share < _SPARSE_SHARE)
    if sparse.any() and len(q_values) >= _MANY_RESPONSES:
        warnings.append(
            f"Few responses show an effect of {listing(terms[sparse])}. Sparse effects are only "
            "roughly orthogonal to the loadings, which can add false discoveries. Robust "
            "identification or negative controls avoid that."
        )
    return warnings
