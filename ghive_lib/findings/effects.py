"""One term or contrast over all responses, as columns on the model's own scale."""

from collections.abc import Sequence
from functools import cached_property
from operator import itemgetter

import numpy as np
import xarray as xr

from ghive_lib.findings import sensitivity
from ghive_lib.findings.alternatives import Alternatives, holds
from ghive_lib.findings.result import (
    INTERCEPT,
    combined,
    combined_variance,
    knows_factor_sizes,
)
from ghive_lib.findings.shrinkage import shrink_by_family
from ghive_lib.significance import benjamini_hochberg, two_sided, wald

TESTS = ("estimate", "std_error", "ci_low", "ci_high", "z", "p_value", "q_value")
NAIVE = ("naive_estimate", "naive_std_error")
JUDGEMENTS = ("shrunk_estimate", "lfsr", "robustness", "holds")
Columns = dict[str, np.ndarray]


def judgements(result: xr.Dataset) -> Columns:
    """The variables that every result carries, on (response, term). It must hold its design x."""
    effects = Effects(result, result.attrs["alpha"])
    terms = [effects.of(v) for v in np.eye(result.sizes["term"])]
    return {
        name: np.column_stack([columns[name] for columns in terms])
        for name in JUDGEMENTS
        if name in terms[0]
    }


class Effects:
    """Answers for one contrast after another. What the result already holds is not worked out."""

    def __init__(
        self,
        result: xr.Dataset,
        alpha: float,
        least: np.ndarray | None = None,
        controls: Sequence[str] | None = None,
    ) -> None:
        self._result, self._alpha, self._least = result, alpha, least
        self._as_run = alpha == result.attrs["alpha"] and least is None
        self._controls = controls
        self._held = result.variables  # without labels, which take longer than a term's sums

    @cached_property
    def design(self) -> sensitivity.Design:
        return sensitivity.Design(self._result)

    @cached_property
    def alternatives(self) -> Alternatives:
        return Alternatives(self._result, self._controls)

    def of(self, v: np.ndarray) -> Columns:
        result, used = self._result, np.flatnonzero(v)
        tests, error = self._tests(v)
        columns = tests | self._naive(v) | {"status": _worst(self._held["status"].values[:, used])}
        is_term = len(used) == 1 and v[used[0]] == 1
        stored = {
            n: self._held[n].values[:, used[0]] for n in JUDGEMENTS if is_term and n in result
        }
        if stored and self._as_run and self._controls is None:
            return columns | stored

        estimate, df = columns["estimate"], self._held["df"].values
        is_baseline = self._held["term"].values[used].tolist() == [INTERCEPT]
        if is_baseline:  # it has no reason to lie near zero, so its prior is flat
            shrunk = estimate, two_sided(columns["z"], df) / 2
        else:
            shrunk = shrink_by_family(result, estimate, error)
        columns["shrunk_estimate"], columns["lfsr"] = shrunk
        columns["robustness"] = np.full(len(df), np.nan)
        if knows_factor_sizes(result):
            columns["holds"] = np.zeros(len(df), bool)
            if not is_baseline:
                columns["robustness"] = sensitivity.robustness(result, self.design, v)
            if not is_baseline and (columns["q_value"] < self._alpha).any():
                columns["holds"] = holds(columns, self._alpha, self.alternatives.of(v).values())
        return columns

    def _tests(self, v: np.ndarray) -> tuple[Columns, np.ndarray]:
        """v'Theta with variance v'Cv, and the error that its test stands for.

        A multiple of one term keeps the run's own test, which need not be Wald's.
        """
        held, used, df = self._held, np.flatnonzero(v), self._held["df"].values
        estimate = combined(held["estimate"].values, v)
        if len(used) > 1:
            error = np.sqrt(combined_variance(held["term_covariance"].values, v))
            columns = {"estimate": estimate, **wald(estimate, error, df, self._alpha)}
            columns["q_value"] = benjamini_hochberg(columns["p_value"])
        else:
            columns, weight = {n: held[n].values[:, used[0]] for n in TESTS}, v[used[0]]
            std_error, z = abs(weight) * columns["std_error"], np.sign(weight) * columns["z"]
            error = np.divide(estimate, z, out=std_error.copy(), where=estimate * z > 0)
            ends = np.sort([weight * columns["ci_low"], weight * columns["ci_high"]], axis=0)
            if self._alpha != self._result.attrs["alpha"]:
                ends = itemgetter("ci_low", "ci_high")(wald(estimate, error, df, self._alpha))
            columns |= {"estimate": estimate, "std_error": std_error, "z": z}
            columns["ci_low"], columns["ci_high"] = ends
        if self._least is not None:
            columns["p_value"] = _beyond(
                columns["z"], self._least / np.where(error > 0, error, np.nan), df
            )
            columns["q_value"] = benjamini_hochberg(columns["p_value"])
        return columns, error

    def _naive(self, v: np.ndarray) -> Columns:
        """The naive fit keeps no covariances, so only a single term has a standard error."""
        estimate, error = (self._held[name].values for name in NAIVE)
        error = combined(error, np.abs(v)) * (1 if np.count_nonzero(v) == 1 else np.nan)
        return {"naive_estimate": combined(estimate, v), "naive_std_error": error}


def _beyond(z: np.ndarray, least: np.ndarray, df: np.ndarray) -> np.ndarray:
    """p = P(T > |z| - least) + P(T > |z| + least), in standard errors (McCarthy and Smyth 2009)."""
    near, far = (two_sided(np.abs(z) + sign * least, df) / 2 for sign in (-1, 1))
    return np.where(np.abs(z) > least, near, 1 - near) + far


def _worst(status: np.ndarray) -> np.ndarray:
    return status[np.arange(len(status)), (status != "ok").argmax(axis=1)]
