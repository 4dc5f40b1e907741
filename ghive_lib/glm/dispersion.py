"""The part of a likelihood that depends on a response's dispersion, in s = log(dispersion)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import digamma, gammaln

from ghive_lib.glm.cells import Cells, column_sums
from ghive_lib.glm.losses import Terms

_LONGEST_STEP = 2.0

# Added to a response's residual sum of squares, in units of its unadjusted residual variance.
# Without it a factor can explain one response exactly and the likelihood has no maximum.
_PRIOR_SQUARES = 0.05


@dataclass(frozen=True, eq=False)
class Variance:
    """Gaussian noise variances."""

    n_observed: np.ndarray

    def take(self, keep: np.ndarray) -> Self:
        return replace(self, n_observed=self.n_observed[keep])

    def tile_sums(self, terms: Terms) -> np.ndarray:
        return terms.loss[None]

    def value(self, s: np.ndarray) -> np.ndarray:
        return (self.n_observed * s + _PRIOR_SQUARES * np.exp(-s)) / 2

    def derivatives(self, s: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient, and a curvature that makes Newton's step the closed-form update."""
        half = self.n_observed / 2
        excess = (sums[0] + _PRIOR_SQUARES * np.exp(-s) / 2) / half - 1
        nudged = np.where(np.abs(excess) < 1e-8, 1e-8, np.maximum(excess, 1e-12 - 1))
        return -half * excess, half * nudged / np.log1p(nudged)


def _trigamma(x: np.ndarray) -> np.ndarray:
    # Good to 1e-4, which is ample for a curvature, and far faster than SciPy's.
    tail = 1 / (x + 2)
    series = tail * (1 + tail * (1 / 2 + tail * (1 / 6 - tail * tail / 30)))
    return 1 / (x * x) + 1 / ((x + 1) * (x + 1)) + series


@dataclass(frozen=True, eq=False)
class Overdispersion:
    """Negative-binomial dispersions, with a normal prior on their logarithm.

    The gamma functions depend on y alone, so each is taken once per distinct count.
    """

    counts: np.ndarray
    repeats: np.ndarray
    owner: np.ndarray
    centre: float
    precision: float

    @classmethod
    def of(cls, cells: Cells, centre: float, precision: float) -> Self:
        ordered = cells.y.T.copy()
        ordered.sort(axis=1)
        first = np.ones(ordered.shape, dtype=bool)
        first[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
        starts = np.flatnonzero(first)
        repeats = np.diff(starts, append=ordered.size).astype(float)
        return cls(ordered.ravel()[starts], repeats, starts // len(cells.y), centre, precision)

    def take(self, keep: np.ndarray) -> Self:
        kept = keep[self.owner]
        owner = (np.cumsum(keep) - 1)[self.owner[kept]]
        return replace(self, counts=self.counts[kept], repeats=self.repeats[kept], owner=owner)

    def tile_sums(self, terms: Terms) -> np.ndarray:
        assert terms.softplus is not None
        assert terms.share is not None
        parts = (terms.softplus, terms.share, terms.slope, terms.curvature)
        return np.array([column_sums(part) for part in parts])

    def _rise(self, function: np.ufunc, shape: np.ndarray) -> np.ndarray:
        """The sum over rows of function(y + shape) - function(shape)."""
        rise = function(self.counts + shape[self.owner]) - function(shape)[self.owner]
        return np.bincount(self.owner, rise * self.repeats, minlength=len(shape))

    def value(self, s: np.ndarray) -> np.ndarray:
        return self.precision * (s - self.centre) ** 2 / 2 - self._rise(gammaln, np.exp(-s))

    def derivatives(self, s: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient, and the curvature raised where the loss is not convex enough to trust."""
        softplus, share, slope, weight = sums
        shape = np.exp(-s)
        first = shape * (self._rise(digamma, shape) - softplus)
        second = shape**2 * self._rise(_trigamma, shape)  # type: ignore[arg-type]
        gradient = first + slope + self.precision * (s - self.centre)
        curvature = weight - first - second - 2 * shape * share
        curvature = np.maximum(curvature, 0) + self.precision
        return gradient, np.maximum(curvature, np.abs(gradient) / _LONGEST_STEP)


Dispersion = Variance | Overdispersion
