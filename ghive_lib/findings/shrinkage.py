"""Adaptive shrinkage (Stephens 2017, "False discovery rates: a new deal").

    estimate_m ~ N(effect_m, s_m^2),    effect_m ~ sum_g pi_g N(0, sigma_g^2),    sigma_0 = 0

The sigma_g are a fixed grid, and pi is learnt from all the responses.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from ghive_lib.findings.result import by_family
from ghive_lib.significance import two_sided

_NULL_COUNT = 9  # imagined responses with no effect, which keep the error rates conservative
_MOST_COMPONENTS = 60
_MOST_STEPS = 200


class Shrunk(NamedTuple):
    estimate: np.ndarray  # the posterior mean
    lfsr: np.ndarray  # the posterior chance that the effect is zero or has the other sign


def shrink_by_family(result: xr.Dataset, estimate: np.ndarray, std_error: np.ndarray) -> Shrunk:
    """One prior for each family's responses. A response without a test gets NaN."""
    error = _normal_error(estimate, std_error, result["df"].values)
    shrunk, lfsr = np.full((2, len(estimate)), np.nan)
    for family, members in by_family(result):
        if (rows := members & np.isfinite(error)).any():
            # Responses in units of their own are compared in standard errors.
            unit = error[rows] if family.has_units else 1.0
            found = shrink(estimate[rows] / unit, error[rows] / unit)
            shrunk[rows], lfsr[rows] = found.estimate * unit, found.lfsr
    return Shrunk(shrunk, lfsr)


def shrink(estimate: np.ndarray, error: np.ndarray) -> Shrunk:
    """Given component g, the effect is N(w estimate, w s^2), w = sigma_g^2 / (sigma_g^2 + s^2)."""
    prior = _grid(estimate, error) ** 2
    total = prior + error[:, None] ** 2
    log_density = -0.5 * (estimate[:, None] ** 2 / total + np.log(total))
    likelihood = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    pi = _mixture_weights(likelihood)
    used = pi * len(estimate) > 1e-7  # most components hold no response, and the first always does
    posterior = likelihood[:, used] * pi[used]
    posterior /= posterior.sum(axis=1, keepdims=True)
    kept = prior[used] / total[:, used]
    other_sign = special.ndtr(-np.abs(estimate / error)[:, None] * np.sqrt(kept))
    other_sign[:, 0] = 1.0
    lfsr = np.minimum((posterior * other_sign).sum(axis=1), 1.0)
    return Shrunk(estimate * (posterior * kept).sum(axis=1), lfsr)


def _normal_error(estimate: np.ndarray, std_error: np.ndarray, df: np.ndarray) -> np.ndarray:
    """The standard error at which a normal test gives the t test's p-value."""
    error = np.where((std_error > 0) & np.isfinite(estimate), std_error, np.nan)
    t = np.maximum(np.abs(estimate) / error, 1e-3)  # the ratio below is 0 / 0 at zero
    tail = two_sided(t, df) / 2
    return np.where(tail > 0, error * t / -special.ndtri(tail), error)


def _grid(estimate: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Zero, then steps of sqrt(2) from far below the errors to twice the largest effect."""
    smallest = error.min() / 10
    largest = max(2 * np.sqrt(np.maximum(estimate**2 - error**2, 0).max()), 8 * smallest)
    steps = np.ceil(2 * np.log2(largest / smallest) - 1e-9)
    halvings = np.linspace(steps / 2, 0, int(min(steps + 1, _MOST_COMPONENTS)))
    return np.append(0.0, largest / 2**halvings)


def _mixture_weights(likelihood: np.ndarray) -> np.ndarray:
    """Maximise sum_m log (L pi)_m + 9 log pi_0 over the simplex.

    By a primal-dual interior-point method (Koenker and Mizera 2014), which takes some 15 steps
    where EM takes thousands. Charging sum(pi) in the objective stands in for sum(pi) = 1.
    """
    size = likelihood.shape[1]
    rows = np.vstack([likelihood, np.eye(1, size)])
    count = np.append(np.ones(len(likelihood)), _NULL_COUNT)
    root = np.sqrt(count / count.sum())
    pi, slack = np.full(size, 1 / size), np.ones(size)
    for _ in range(_MOST_STEPS):
        scaled = rows * (root / (rows @ pi))[:, None]
        gradient = 1 - root @ scaled
        if max(pi @ slack, np.abs(gradient - slack).max()) < 1e-10:
            break
        barrier = 0.1 * (pi @ slack) / size / pi
        step = np.linalg.solve(scaled.T @ scaled + np.diag(slack / pi), barrier - gradient)
        slack_step = barrier - slack - slack / pi * step
        length = 0.95 / max(0.95, -(step / pi).min(), -(slack_step / slack).min())
        pi, slack = pi + length * step, slack + length * slack_step
    return pi / pi.sum()
