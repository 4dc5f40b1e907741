"""Score simulated analyses against their truth, a batch at a time, and join the batches."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from ghive_lib.study import monte_carlo

ESTIMATORS = ("adjusted", "naive")
Columns = dict[str, np.ndarray]  # results on (estimator, response, term)

# For each replicate, estimator and term, over the responses.
_RATES = {
    "rmse": "root mean square error of the estimates",
    "coverage": "share of intervals that cover the true effect",
    "power": "share of the run's findings that are found again, with the right sign",
    "findings": "number of responses with q < alpha",
    "no_estimate": "share of the simulated responses that get no estimate",
    "null_rejections": "with no effect: share of responses with p < alpha",
    "null_findings": "with no effect: number of responses with q < alpha, all false",
}
# For each estimator, response and term, over the replicates.
_SUMS = {
    "fits": "replicates with an estimate",
    "error_sum": "sum of the estimate's errors",
    "error_squares": "sum of their squares",
    "covered": "replicates whose interval covers the true effect",
    "detected": "replicates with q < alpha and the right sign",
}
_CELL = ("estimator", "response", "term")


class Tally:
    """Running sums, so that memory does not grow with the number of replicates."""

    def __init__(self, theta: np.ndarray, finding: np.ndarray, alpha: float) -> None:
        self._theta, self._finding, self._alpha = theta, finding, alpha
        self._sums = {name: np.zeros((len(ESTIMATORS), *theta.shape)) for name in _SUMS}
        self._rates: list[dict[str, np.ndarray]] = []
        self._k: list[float] = []

    def add(self, fitted: Columns | None, null: Columns | None, k: float) -> None:
        """None stands for an analysis that was refused."""
        rates = dict.fromkeys(_RATES, np.full((len(ESTIMATORS), self._theta.shape[1]), np.nan))
        if fitted is not None:
            rates |= self._score(fitted)
        if null is not None:
            tested = ~np.isnan(null["p_value"])
            rates["null_rejections"] = _share(null["p_value"] < self._alpha, tested)
            rates["null_findings"] = (null["q_value"] < self._alpha).sum(axis=1)
        self._rates.append(rates)
        self._k.append(k)

    def _score(self, result: Columns) -> dict[str, np.ndarray]:
        theta = self._theta
        fits = ~np.isnan(result["estimate"] - theta)
        error = np.where(fits, result["estimate"] - theta, 0.0)
        covered = (result["ci_low"] <= theta) & (theta <= result["ci_high"])
        found = result["q_value"] < self._alpha
        detected = found & (result["estimate"] * theta > 0)
        for name, values in zip(_SUMS, (fits, error, error**2, covered, detected), strict=True):
            self._sums[name] += values
        return {
            "rmse": np.sqrt(_share(error**2, fits)),
            "coverage": _share(covered, fits),
            "power": _share(detected, self._finding[None]),
            "findings": found.sum(axis=1),
            "no_estimate": _share(~fits, ~np.isnan(theta)[None]),
        }

    def dataset(self, replicates: range, responses: np.ndarray, terms: np.ndarray) -> xr.Dataset:
        batch = xr.Dataset(
            {"k": ("replicate", self._k, {"description": "K chosen; NaN if the fit was refused"})},
            {
                "replicate": [*replicates],
                "estimator": np.array(ESTIMATORS, dtype=object),
                "response": responses,
                "term": terms,
            },
        )
        for name, text in _RATES.items():
            values = np.array([rates[name] for rates in self._rates], dtype=float)
            batch[name] = ("replicate", "estimator", "term"), values, {"description": text}
        for name, text in _SUMS.items():
            batch[name] = _CELL, self._sums[name], {"description": text}
        return batch


def join(batches: Iterable[xr.Dataset]) -> xr.Dataset:
    """All replicates' rates, the sums over them, and each term's bias."""
    rates, means, sums = [], [], xr.Dataset()
    for batch in batches:
        rates.append(batch[[*_RATES, "k"]])
        means.append((batch["error_sum"] / batch["fits"]).values.astype(np.float32))
        sums = sums + batch[[*_SUMS]] if sums else batch[[*_SUMS]]
    joined = xr.concat(rates, "replicate").assign(
        {name: sums[name].assign_attrs(description=text) for name, text in _SUMS.items()}
    )
    bias = np.array(
        [
            [monte_carlo.root_mean_square_of_means(term) for term in estimator]
            for estimator in np.transpose(means, (1, 3, 0, 2))
        ]
    )
    texts = {
        "bias": "root mean square over responses of the bias",
        "bias_error": "its standard error",
    }
    for column, (name, text) in enumerate(texts.items()):
        joined[name] = ("estimator", "term"), bias[:, :, column], {"description": text}
    return joined


def _share(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The mean over the responses marked in `among`; NaN if there are none."""
    count = among.sum(axis=1)
    return (values * among).sum(axis=1) / np.where(count > 0, count, np.nan)
