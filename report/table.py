"""Results packed for the page's searchable tables, which table.js unpacks.

A table has one row per response and group (a term, or a joint test). Each column is one base64
array, responses outermost: a third of the size of JSON numbers, and far quicker to write and read.
"""

import base64
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ghive.report import summary

MAX_ROWS = 600_000  # about 30 MB of page, which a browser still opens in a moment


def results_table(result: xr.Dataset) -> dict[str, Any]:
    numbers = ("estimate", "std_error", "ci_low", "ci_high", "naive_estimate", "naive_ci_high")
    terms = summary.terms_of_interest(result)
    kept = _within_limit(result, result["p_value"].sel(term=terms), result.sizes["term"])
    status, statuses = pd.factorize(_cells(kept["status"]), sort=True)
    return _table(kept, "term", first=terms, of=result.sizes["response"]) | {
        "numbers": {name: _pack(_cells(kept[name])) for name in numbers}
        | {name: _pack_log(_cells(kept[name])) for name in ("p_value", "q_value")},
        "status": base64.b64encode(status.astype("u1").tobytes()).decode(),
        "statuses": [str(name) for name in statuses],
    }


def joint_table(result: xr.Dataset) -> dict[str, Any]:
    kept = _within_limit(result, result["joint_p_value"], result.sizes["test"])
    tests = summary.names(result, "test")
    return _table(kept, "test", first=tests, of=result.sizes["response"]) | {
        "numbers": {
            "statistic": _pack(_cells(kept["joint_statistic"])),
            "df": _pack(_cells(kept["joint_df"].broadcast_like(kept["joint_statistic"]))),
            "p_value": _pack_log(_cells(kept["joint_p_value"])),
            "q_value": _pack_log(_cells(kept["joint_q_value"])),
        }
    }


def _table(kept: xr.Dataset, dim: str, first: list[str], of: int) -> dict[str, Any]:
    groups = summary.names(kept, dim)
    return {
        "responses": summary.names(kept, "response"),
        "omitted": of - kept.sizes["response"],
        "groups": groups,
        "shownFirst": [groups.index(name) for name in first],
        "alpha": float(kept.attrs["alpha"]),
    }


def _within_limit(result: xr.Dataset, p_values: xr.DataArray, groups: int) -> xr.Dataset:
    """The result, or as many of the responses with the smallest p-values as a page can hold."""
    room = MAX_ROWS // groups
    if result.sizes["response"] <= room:
        return result
    smallest = p_values.transpose("response", ...).fillna(2.0).values.min(axis=1)
    return result.isel(response=np.sort(np.argsort(smallest, kind="stable")[:room]))


def _cells(variable: xr.DataArray) -> np.ndarray:
    return variable.transpose("response", ...).values.ravel()


def _pack(values: np.ndarray) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(values.astype("<f4").tobytes()).decode()


def _pack_log(probabilities: np.ndarray) -> str:
    """As log10, since single precision would turn a p-value of 1e-50 into zero."""
    with np.errstate(divide="ignore"):
        return _pack(np.log10(probabilities))
