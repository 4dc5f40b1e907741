"""The simulator of the paper's section 5.1, for every family."""

from typing import Literal

import numpy as np
import xarray as xr
from scipy.special import expit

from ghive_lib.checks import check_choice
from ghive_lib.errors import InputError
from ghive_lib.options import Family

Confounder = Literal["normal", "skewed", "batch"]


def simulate(
    n: int = 200,
    p: int = 4,
    m: int = 20,
    k: int = 3,
    *,
    family: Family = "binomial",
    eta: float = 4.0,
    scale: float = 1.0,
    intercept_mean: float | None = None,
    dispersion: float | None = None,
    confounder: Confounder = "normal",
    seed: int = 0,
) -> xr.Dataset:
    """Draw n samples of m responses whose p covariates are confounded by k hidden factors.

    X = A Z + W, and the linear predictor is intercept + Theta X + B Z. Rows of A have length 1,
    rows of B length `eta`, and rows of Theta length `scale` before Theta is made orthogonal to B.
    Intercepts are N(`intercept_mean`, 0.5^2), or zero. `dispersion` is the Gaussian noise
    variance (default 1) or the median negative-binomial alpha (default 0.3, spread log-normally).
    Z is normal with correlations (-0.5)^|i - j|; `confounder` makes it "skewed", or its first
    column a two-level "batch".

    The truth depends on `seed` but not on `n`. Returns y, x, z, theta, loadings, mixing (A),
    intercept and dispersion.
    """
    check_choice("family", family, Family)
    check_choice("confounder", confounder, Confounder)
    if min(n, p, m) < 1 or k < 0:
        raise InputError("simulate needs n, p and m of at least 1, and k of at least 0.")
    truth, sample = np.random.default_rng(seed).spawn(2)
    mixing = _unit_rows(truth, p, k)
    loadings = eta * _unit_rows(truth, m, k)
    theta = scale * _unit_rows(truth, m, p)
    theta -= loadings @ (np.linalg.pinv(loadings) @ theta)
    intercept = np.zeros(m) if intercept_mean is None else truth.normal(intercept_mean, 0.5, m)
    dispersions = np.full(m, 1.0 if dispersion is None else dispersion)
    if family == "negative-binomial":
        dispersions = (0.3 if dispersion is None else dispersion) * truth.lognormal(0.0, 0.5, m)

    z = _draw_confounders(sample, n, k, confounder)
    x = z @ mixing.T + sample.standard_normal((n, p))
    y = draw_responses(sample, family, intercept + x @ theta.T + z @ loadings.T, dispersions)
    return xr.Dataset(
        {
            "y": (("sample", "response"), y),
            "x": (("sample", "term"), x),
            "z": (("sample", "factor"), z),
            "theta": (("response", "term"), theta),
            "loadings": (("response", "factor"), loadings),
            "mixing": (("term", "factor"), mixing),
            "intercept": ("response", intercept),
            "dispersion": ("response", dispersions),
        },
        {
            "response": numbered("y", m),
            "term": numbered("x", p),
            "sample": np.arange(n),
            "factor": np.arange(1, k + 1),
        },
        {"family": family},
    )


def numbered(prefix: str, count: int) -> np.ndarray:
    return np.array([f"{prefix}{number}" for number in range(1, count + 1)], dtype=object)


def draw_responses(
    rng: np.random.Generator,
    family: Family,
    predictor: np.ndarray,
    dispersion: np.ndarray,
    trials: np.ndarray | None = None,
) -> np.ndarray:
    if family == "gaussian":
        return predictor + np.sqrt(dispersion) * rng.standard_normal(predictor.shape)
    if family == "binomial":
        if trials is None:
            return (rng.random(predictor.shape) < expit(predictor)).astype(float)
        return rng.binomial(trials.astype(np.int64), expit(predictor)).astype(float)
    if predictor.max() > 34:
        raise InputError(
            "The simulated counts would pass 1e15. Lower eta, scale or the intercepts."
        )
    mean = np.exp(predictor)
    if family == "negative-binomial":
        mean *= rng.gamma(1 / dispersion, dispersion, predictor.shape)
    return rng.poisson(mean).astype(float)


def _unit_rows(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    draws = rng.standard_normal((rows, columns))
    return draws / np.linalg.norm(draws, axis=1, keepdims=True)


def _draw_confounders(rng: np.random.Generator, n: int, k: int, kind: Confounder) -> np.ndarray:
    # The paper's circulant matrix is singular at K = 3; this one reproduces its naive coverage.
    lag = np.abs(np.subtract.outer(np.arange(k), np.arange(k)))
    shocks = rng.exponential(size=(n, k)) - 1 if kind == "skewed" else rng.standard_normal((n, k))
    if kind == "batch":
        shocks[:, :1] = np.sign(shocks[:, :1])
    return shocks @ np.linalg.cholesky((-0.5) ** lag).T
