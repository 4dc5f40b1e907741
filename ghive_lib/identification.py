"""Split one term's column of F into B gamma, the factors' share, and the effects themselves.

Every rule solves  sum_m B_m pull_m = 0,  where pull_m is a function of the residual
F_m - B_m gamma with slope weight_m. The two are kept: the standard errors follow from them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_HUBER = 1.345
_BISQUARE = 3.44  # 85% efficient; the usual 4.685 lets moderate effects of one sign bias gamma
_MAD_TO_SD = 1.4826
_MOST_ITERATIONS = 200

# The standard error of F_m - B_m gamma, for every response, at a given gamma.
Errors = Callable[[np.ndarray], np.ndarray]


class Share(NamedTuple):
    gamma: np.ndarray
    weight: np.ndarray
    pull: np.ndarray
    spread: float = 1.0


def least_squares(f: np.ndarray, loadings: np.ndarray, weight: np.ndarray) -> Share:
    weighted = loadings * np.sqrt(weight)[:, None]
    # The paper's loadings can differ in length by many orders of magnitude.
    length = np.maximum(np.linalg.norm(weighted, axis=0), 1e-300)
    gamma = np.linalg.lstsq(weighted / length, f * np.sqrt(weight))[0] / length
    return Share(gamma, weight, weight * (f - loadings @ gamma))


def with_random_effects(
    f: np.ndarray, loadings: np.ndarray, errors: Errors, usable: np.ndarray
) -> Share:
    """Least squares with weights 1 / (error^2 + tau^2), tau being the spread of the true effects.

    Where effects dwarf the errors this is the plain projection. Where they do not, it keeps the
    noisiest responses, whose loadings are mostly noise too, from deciding gamma. tau is Paule and
    Mandel's: the value at which the weighted residuals have unit variance.
    """
    noise = errors(np.zeros(loadings.shape[1])) ** 2
    share = least_squares(f, loadings, usable.astype(float))
    df = usable.sum() - loadings.shape[1]
    for _ in range(3):
        squares, variance = (
            ((f - loadings @ share.gamma) ** 2)[usable],
            errors(share.gamma)[usable] ** 2,
        )
        tau_squared = 0.0
        for _ in range(_MOST_ITERATIONS):  # Newton's method rises to the root from below
            total = variance + tau_squared
            excess = (squares / total).sum() - df
            if excess < 1e-9 * df:
                break
            tau_squared += excess / (squares / total**2).sum()
        share = least_squares(f, loadings, usable / (noise + tau_squared))
    return share


def by_controls(f: np.ndarray, loadings: np.ndarray, errors: Errors, control: np.ndarray) -> Share:
    """Generalised least squares on the responses known to have no effect."""
    share = least_squares(f, loadings, control / errors(np.zeros(loadings.shape[1])) ** 2)
    return least_squares(f, loadings, control / errors(share.gamma) ** 2)


def robustly(f: np.ndarray, loadings: np.ndarray, errors: Errors, usable: np.ndarray) -> Share:
    """Tukey's bisquare regression, started from Huber's, on residuals in standard errors.

    The scale is 1 unless the residuals' median says that they spread more widely.
    """
    gamma = by_controls(f, loadings, errors, usable).gamma
    for downweight in (_huber, _bisquare):
        error = errors(gamma)
        for _ in range(_MOST_ITERATIONS):
            z = (f - loadings @ gamma) / error
            spread = max(1.0, _MAD_TO_SD * float(np.median(np.abs(z[usable]))))
            weight = usable * downweight(z / spread) / error**2
            previous, gamma = gamma, least_squares(f, loadings, weight).gamma
            if np.abs(loadings @ (gamma - previous) / error).max() < 1e-7:
                break
    residual = f - loadings @ gamma
    reach = np.minimum((residual / (error * spread * _BISQUARE)) ** 2, 1.0)
    slope = np.maximum((1 - reach) * (1 - 5 * reach), 0.0)
    return Share(gamma, usable * slope / error**2, weight * residual, spread)


def _huber(z: np.ndarray) -> np.ndarray:
    return _HUBER / np.maximum(np.abs(z), _HUBER)


def _bisquare(z: np.ndarray) -> np.ndarray:
    return np.maximum(1 - (z / _BISQUARE) ** 2, 0.0) ** 2
