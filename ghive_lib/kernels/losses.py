"""Pointwise losses, apart from any solver.

Each overwrites eta with the loss's slope, fills in its curvature, and adds the loss to `sums[0]`.
Eta is normal with the given variance, and all three are expectations. Terms that do not involve
eta are left to `glm.dispersion`. Arrays hold one value per cell.
"""

from enum import IntEnum
from functools import cache

import numpy as np

from ghive_lib.kernels.compiler import inlined
from ghive_lib.kernels.elementary import exp, log

_LARGEST_LOGIT = 300.0  # exp of twice this is still finite
_SMALLEST_VARIANCE = 1e-8  # keeps Stein's difference quotient clear of rounding


class Loss(IntEnum):
    GAUSSIAN = 0  # (y - eta)^2 / (2 variance)
    POISSON = 1  # exp(eta) - y eta
    MODIFIED_BINOMIAL = 2  # exp(-s eta) - s eta, with s = 2y - 1
    MODIFIED_POISSON = 3  # y exp(-eta) + eta
    BINOMIAL = 4  # size log(1 + exp(eta)) - y eta
    NEGATIVE_BINOMIAL = 5  # the same with y + 1/alpha trials at eta + log(alpha)
    EXPECTED_NEGATIVE_BINOMIAL = 6  # with the curvature's mean over y, mu / (1 + alpha mu)


LIKELIHOOD = {
    "binomial": Loss.BINOMIAL,
    "poisson": Loss.POISSON,
    "negative-binomial": Loss.NEGATIVE_BINOMIAL,
    "gaussian": Loss.GAUSSIAN,
}

WITHOUT_DISPERSION = LIKELIHOOD | {"negative-binomial": Loss.POISSON}

# For standard errors: the expected information is steadier than the observed.
EXPECTED = LIKELIHOOD | {"negative-binomial": Loss.EXPECTED_NEGATIVE_BINOMIAL}

# The paper's modified quasi-likelihoods, negated. Minus the slope is its weighted residual, and
# the curvature its 1 + zeta. They are defined for complete rows only.
MODIFIED = {
    "binomial": Loss.MODIFIED_BINOMIAL,
    "poisson": Loss.MODIFIED_POISSON,
    "gaussian": Loss.GAUSSIAN,
}


@cache
def hermite(nodes: int) -> np.ndarray:
    """The Gauss-Hermite rule from zero up, as rows of (node, weight). Zero may weigh nothing."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    weights /= weights.sum()
    centre = [0.0, weights[nodes // 2] if nodes % 2 else 0.0]
    return np.vstack([centre, np.column_stack([points, weights])[(nodes + 1) // 2 :]])


@inlined
def gaussian(
    eta: np.ndarray,
    variance: np.ndarray,
    y: np.ndarray,
    size: np.ndarray,
    precision: np.ndarray,
    curvature: np.ndarray,
    sums: np.ndarray,
) -> None:
    for j in range(len(eta)):
        weight, residual = size[j] * precision[j], eta[j] - y[j]
        sums[0, j] += weight * (residual * residual + variance[j]) / 2
        eta[j], curvature[j] = weight * residual, weight


@inlined
def exponential(
    loss: int,
    eta: np.ndarray,
    variance: np.ndarray,
    y: np.ndarray,
    size: np.ndarray,
    curvature: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Poisson and both modified losses are a exp(b eta) + c eta, with |b| = 1."""
    for j in range(len(eta)):
        a, b, c = size[j], 1.0, -y[j]
        if loss == Loss.MODIFIED_BINOMIAL:
            b = c = 1 - 2 * y[j]
        elif loss == Loss.MODIFIED_POISSON:
            a, b, c = y[j], -1.0, 1.0
        grown = a * exp(b * eta[j] + variance[j] / 2)
        grown = grown if a > 0 else 0.0  # an overflow must not become 0 * inf
        sums[0, j] += grown + c * eta[j]
        eta[j], curvature[j] = b * grown + c, grown


@inlined
def logistic(
    loss: int,
    eta: np.ndarray,
    variance: np.ndarray,
    y: np.ndarray,
    size: np.ndarray,
    shape: np.ndarray,
    log_alpha: np.ndarray,
    rule: np.ndarray,
    curvature: np.ndarray,
    sums: np.ndarray,
    work: np.ndarray,
) -> None:
    """`shape` is 1 / alpha. `sums[1:]` get the cells' share of two derivatives in log(alpha)."""
    odds, softplus, share = work[0], work[1], work[2]
    for j in range(len(eta)):
        moved = eta[j] + log_alpha[j]
        eta[j] = moved = _LARGEST_LOGIT if moved > _LARGEST_LOGIT else moved
        odds[j] = exp(moved)
    if len(rule) == 1:
        _expand(odds, variance, softplus, share, curvature)
    else:
        _integrate(odds, variance, rule, softplus, share, curvature, work[3])
    if loss == Loss.BINOMIAL:
        for j in range(len(eta)):
            sums[0, j] += size[j] * softplus[j] - y[j] * eta[j]
            eta[j], curvature[j] = size[j] * share[j] - y[j], size[j] * curvature[j]
        return
    is_expected = loss == Loss.EXPECTED_NEGATIVE_BINOMIAL
    for j in range(len(eta)):
        prior_trials = size[j] * shape[j]
        trials = prior_trials + y[j]
        slope, bend = trials * share[j] - y[j], trials * curvature[j]
        sums[0, j] += trials * softplus[j] - y[j] * eta[j]
        sums[1, j] += slope - prior_trials * softplus[j]
        sums[2, j] += bend + prior_trials * (softplus[j] - 2 * share[j])
        eta[j], curvature[j] = slope, prior_trials * share[j] if is_expected else bend


@inlined
def _expand(
    odds: np.ndarray,
    variance: np.ndarray,
    softplus: np.ndarray,
    share: np.ndarray,
    bend: np.ndarray,
) -> None:
    """E log(1 + exp(eta)) and its two derivatives, to first order in the variance."""
    for j in range(len(bend)):
        inverse = 1 / (1 + odds[j])
        chance = odds[j] * inverse
        bend[j] = chance * inverse
        added = variance[j] * chance * inverse / 2
        softplus[j], share[j] = log(1 + odds[j]) + added, chance + added * (inverse - chance)


@inlined
def _integrate(
    odds: np.ndarray,
    variance: np.ndarray,
    rule: np.ndarray,
    softplus: np.ndarray,
    share: np.ndarray,
    bend: np.ndarray,
    sd: np.ndarray,
) -> None:
    """The same by quadrature."""
    for j in range(len(bend)):
        sd[j] = np.sqrt(variance[j] + _SMALLEST_VARIANCE)
        softplus[j] = share[j] = bend[j] = 0.0
    centre = rule[0, 1]
    for j in range(len(bend) if centre else 0):
        softplus[j], share[j] = centre * log(1 + odds[j]), centre * odds[j] / (1 + odds[j])
    for pair in range(1, len(rule)):
        node, weight = rule[pair, 0], rule[pair, 1]
        for j in range(len(bend)):
            # eta + shift and eta - shift share one exp, one log and one division.
            shift = node * sd[j]
            factor = exp(shift)
            above, below = 1 + odds[j] * factor, factor + odds[j]
            scale = weight * odds[j] / (above * below * sd[j])
            softplus[j] += weight * (log(above * below) - shift)
            share[j] += scale * sd[j] * (factor * below + above)
            # Stein's E[z expit(eta + sd z)] / sd is exactly twice the quadrature's derivative in
            # the variance, so steps and objective agree at any number of nodes.
            bend[j] += scale * node * (factor * factor - 1)
