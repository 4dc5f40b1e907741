"""Settle the number of hidden factors, and say when a limit settled it."""

import numpy as np
import xarray as xr

from ghive_lib.data import Data
from ghive_lib.factor_count import fixed_k, identified_by, ratio_cap, search_cap
from ghive_lib.options import KRule
from ghive_lib.spectrum import eigenvalue_ratios
from ghive_lib.variables import labelled
from ghive_lib.wording import counted

_SHOWN = 10
_FEW_DEGREES_OF_FREEDOM = 10


def select_k(
    data: Data, covariance: xr.Dataset, refit: xr.Dataset | None, *, k: KRule
) -> xr.Dataset:
    n_usable = int(covariance["informs_factors"].sum())
    rule = "given" if not isinstance(k, str) else "ratio" if refit is None else k
    warnings = []
    if refit is not None and rule == "auto":
        tried, criterion = refit["k_tried"].values, refit["criterion"].values
        chosen = int(refit["k"])
        cap = search_cap(data, covariance)
        if chosen == cap.k:
            warnings.append(
                f"K is capped at {cap.k}, the most that {cap.reason}. "
                + (
                    "Further hidden factors would go unadjusted and leave the intervals too narrow."
                    if chosen
                    else "Nothing was adjusted: these are ordinary GLM estimates."
                )
            )
        elif (
            residual_df := covariance.attrs["typical_rows"] - data.n_terms
        ) < _FEW_DEGREES_OF_FREEDOM:
            warnings.append(
                f"With {residual_df} residual degrees of freedom only strong hidden factors can be "
                "detected. A weaker one would go unadjusted and leave the intervals too narrow."
            )
    else:
        chosen = fixed_k(data, covariance, k)
        largest = max(ratio_cap(data, covariance), 0)
        ratios = np.append(np.nan, eigenvalue_ratios(covariance["eigenvalue"].values, largest))
        nearby = np.arange(min(largest, _SHOWN) + 1 if refit is None else 0)
        tried = np.union1d(nearby, [chosen]).astype(int)
        criterion = np.array([ratios[each] if each < len(ratios) else np.nan for each in tried])
        warnings += _limits(rule, chosen, largest, n_usable)

    return labelled(
        data,
        {"k": np.int64(chosen), "criterion": criterion},
        coords={"k_tried": tried},
        warnings=warnings,
        k_rule=rule,
        criterion="AIC" if rule == "auto" else "eigenvalue ratio",
    )


def _limits(rule: str, chosen: int, largest: int, n_usable: int) -> list[str]:
    responses = counted(n_usable, "usable response")
    warnings = []
    if n_usable == 0 or (rule == "ratio" and chosen == 0):
        warnings.append(f"K is capped at 0 by having {responses}, so nothing was adjusted.")
    elif rule == "ratio" and (chosen == largest or largest < 5):
        warnings.append(
            f"With {responses} the eigenvalue ratio is capped at K = {largest}, and it can never "
            "choose 0. The true number of hidden factors may lie outside that range."
        )
    if chosen > (identified := identified_by(n_usable)):
        warnings.append(
            f"{responses} identify at most {counted(identified, 'factor')}, "
            f"fewer than K = {chosen}. The adjustment is not determined by the data, and the "
            "intervals may cover far less often than stated."
        )
    return warnings
