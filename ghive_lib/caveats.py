"""What a reader must be told about a result, in plain sentences."""

import numpy as np
import xarray as xr

from ghive_lib import status
from ghive_lib.methods.base import Method
from ghive_lib.wording import counted, listing

_LEVEL = 0.05
_SPARSE_SHARE = 0.3
_MANY_RESPONSES = 50

_TROUBLE = {
    status.CONSTANT: "never varies, so it has no estimate",
    status.NOT_ESTIMABLE: "has too few observed rows, or is an exact function of the covariates, "
    "so it has no estimate",
    status.RARE: "has fewer than 10 events, so its estimates are rough and its tests cautious",
    status.NOT_CONVERGED: "did not converge, so its numbers should not be used",
}


def warnings_for(result: xr.Dataset, method: Method) -> list[str]:
    return [*_troubled_responses(result, method), *method.limits(result), *_assumption(result)]


def _troubled_responses(result: xr.Dataset, method: Method) -> list[str]:
    verdict = result["status"].values[:, 0]
    trouble = _TROUBLE | {status.SEPARATED: method.separated}
    return [
        f"Status '{name}' for {counted(int(hit.sum()), 'response')} "
        f"({listing(result['response'].values[hit])}): such a response {meaning}."
        for name, meaning in trouble.items()
        if (hit := verdict == name).any()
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
