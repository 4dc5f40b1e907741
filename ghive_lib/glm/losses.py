"""Pointwise losses, apart from any solver.

Each takes eta (which it may overwrite) and gives the loss summed over rows, with its first two
derivatives in eta. With a `Spread`, eta is normal and all three are expectations. Terms that do
not involve eta are left to `dispersion`.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ghive_lib.glm.cells import Cells, column_dots, column_sums

FAINT_WEIGHT = 1e-2  # keeps one event where none was expected from deciding Pearson's statistic
_LARGEST_LOGIT = 300.0  # exp of twice this is still finite
_SMALLEST_VARIANCE = 1e-8  # keeps the difference quotient in _logistic clear of rounding


class Spread(NamedTuple):
    variance: np.ndarray
    nodes: int


class Terms(NamedTuple):
    loss: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray
    softplus: np.ndarray | None = None  # negative binomial only: the dispersion's score needs them
    share: np.ndarray | None = None


def pearson(slope: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Each response's sum of squared residuals over their variance."""
    return column_dots(slope, slope / (weight + FAINT_WEIGHT))


Loss = Callable[[np.ndarray, Cells, np.ndarray | None, Spread | None], Terms]


@cache
def _hermite(nodes: int) -> tuple[float, list[tuple[float, float]]]:
    """The Gauss-Hermite weight at zero, and each positive node with its weight."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    weights /= weights.sum()
    outer = slice((nodes + 1) // 2, None)
    centre = weights[nodes // 2] if nodes % 2 else 0.0
    return centre, list(zip(points[outer], weights[outer], strict=True))


def _node_pair(odds: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At eta + shift and eta - shift: the sum of softplus, and of expit its sum and difference."""
    factor = np.exp(shift)
    high = odds * factor
    low = np.divide(odds, factor, out=factor)
    high_total, low_total = high + 1, low + 1
    high /= high_total
    low /= low_total
    high_total *= low_total
    total = np.add(high, low, out=low_total)
    high -= low
    return np.log(high_total, out=high_total), total, high


def _logistic(eta: np.ndarray, spread: Spread | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log(1 + exp(eta)) and its two derivatives."""
    if eta.max(initial=0.0) > _LARGEST_LOGIT:
        np.minimum(eta, _LARGEST_LOGIT, out=eta)
    odds = np.exp(eta)
    if spread is None:
        total = odds + 1
        odds /= total
        curvature = odds / total
        return np.log(total, out=total), odds, curvature

    # The curvature is Stein's E[z expit(eta + sd z)] / sd: exactly twice the derivative of the
    # quadrature in the variance, so steps and objective agree at any number of nodes.
    sd = spread.variance + _SMALLEST_VARIANCE
    np.sqrt(sd, out=sd)
    centre, pairs = _hermite(spread.nodes)
    sums: list[np.ndarray] = []
    for node, weight in pairs:
        parts = _node_pair(odds, sd if spread.nodes == 2 else sd * node)
        for part, factor in zip(parts, (weight, weight, weight * node), strict=True):
            part *= factor
        sums = [np.add(a, b, out=a) for a, b in zip(sums, parts, strict=True)] if sums else [*parts]
    softplus, mean, curvature = sums
    if centre:
        total = odds + 1
        mean += centre * odds / total
        softplus += centre * np.log(total)
    curvature /= sd
    return softplus, mean, curvature


def binomial(
    eta: np.ndarray, cells: Cells, dispersion: np.ndarray | None, spread: Spread | None
) -> Terms:
    """size * log(1 + exp(eta)) - y * eta"""
    softplus, mean, curvature = map(cells.weigh, _logistic(eta, spread))
    mean -= cells.y
    return Terms(column_sums(softplus) - column_dots(cells.y, eta), mean, curvature)


def poisson(
    eta: np.ndarray, cells: Cells, dispersion: np.ndarray | None, spread: Spread | None
) -> Terms:
    """exp(eta) - y * eta"""
    linear = column_dots(cells.y, eta)
    if spread is not None:
        eta += 0.5 * spread.variance
    if cells.size is not None:  # an overflow in a missing cell must not become inf * 0
        np.minimum(eta, _LARGEST_LOGIT, out=eta)
    mean = cells.weigh(np.exp(eta, out=eta))
    return Terms(column_sums(mean) - linear, mean - cells.y, mean)


def negative_binomial(
    eta: np.ndarray, cells: Cells, dispersion: np.ndarray | None, spread: Spread | None
) -> Terms:
    """The binomial loss with y + 1/alpha trials at eta + log(alpha); Var y = mu + alpha mu^2."""
    assert dispersion is not None
    eta += np.log(dispersion)
    softplus, share, curvature = map(cells.weigh, _logistic(eta, spread))
    trials = cells.y + 1 / dispersion
    loss = column_dots(trials, softplus) - column_dots(cells.y, eta)
    curvature *= trials
    trials *= share
    trials -= cells.y
    return Terms(loss, trials, curvature, softplus, share)


def gaussian(
    eta: np.ndarray, cells: Cells, dispersion: np.ndarray | None, spread: Spread | None
) -> Terms:
    """(y - eta)^2 / (2 variance)"""
    eta -= cells.y
    curvature = np.empty_like(eta)
    curvature[:] = 1.0 if dispersion is None else 1 / dispersion
    slope = cells.weigh(curvature) * eta
    loss = column_dots(slope, eta)
    if spread is not None:
        loss += column_dots(curvature, spread.variance)
    return Terms(loss / 2, slope, curvature)


def modified_binomial(
    eta: np.ndarray, cells: Cells, dispersion: np.ndarray | None, spread: Spread | None
) -> Terms:
    """exp(-s * eta) - s * eta, with s = 2y - 1"""
    against = cells.y * -2
    against += 1
    eta *= against
    curvature = np.exp(eta)
    eta += curvature
    slope = curvature + 1
    slope *= against
    return Terms(column_sums(eta), slope, curvature)


def modified_poisson(
    eta: np.ndarray, cells: Cells, dispersion: np.ndarray | None, spread: Spread | None
) -> Terms:
    """y * exp(-eta) + eta"""
    linear = column_sums(eta)
    # Zeros reward eta for running to -inf; the bound keeps that from becoming 0 * inf.
    np.minimum(np.negative(eta, out=eta), 2 * _LARGEST_LOGIT, out=eta)
    curvature = np.exp(eta, out=eta)
    curvature *= cells.y
    return Terms(column_sums(curvature) + linear, 1 - curvature, curvature)


LIKELIHOOD: dict[str, Loss] = {
    "binomial": binomial,
    "poisson": poisson,
    "negative-binomial": negative_binomial,
    "gaussian": gaussian,
}

# The paper's modified quasi-likelihoods, negated. Minus the slope is its weighted residual, and
# the curvature its 1 + zeta. They are defined for complete rows only.
MODIFIED: dict[str, Loss] = {
    "binomial": modified_binomial,
    "poisson": modified_poisson,
    "gaussian": gaussian,
}
