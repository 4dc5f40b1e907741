"""The part of a likelihood that depends on a response's dispersion, in s = log(dispersion)."""

from dataclasses import dataclass, replace
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from ghive_lib.glm.cells import Cells
from ghive_lib.kernels.gamma import overdispersion, tally

# Added to a response's residual sum of squares, in units of its unadjusted residual variance.
# Without it a factor can explain one response exactly and the likelihood has no maximum.
_PRIOR_SQUARES = 0.05

# A block that is held from stage to stage is counted once.
_tallies: WeakKeyDictionary[Cells, tuple[np.ndarray, np.ndarray, np.ndarray]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Variance:
    """Gaussian noise variances."""

    n_observed: np.ndarray

    def take(self, keep: np.ndarray) -> Self:
        return replace(self, n_observed=self.n_observed[keep])

    def value(self, s: np.ndarray) -> np.ndarray:
        return (self.n_observed * s + _PRIOR_SQUARES * np.exp(-s)) / 2

    def evaluate(self, s: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """Value, gradient, and a curvature that makes Newton's step the closed-form update."""
        half = self.n_observed / 2
        excess = (sums[0] + _PRIOR_SQUARES * np.exp(-s) / 2) / half - 1
        nudged = np.where(np.abs(excess) < 1e-8, 1e-8, np.maximum(excess, 1e-12 - 1))
        return np.array([self.value(s), -half * excess, half * nudged / np.log1p(nudged)])


@dataclass(frozen=True, eq=False)
class Overdispersion:
    """Negative-binomial dispersions, with a normal prior on their logarithm.

    The gamma functions depend on y alone, so each is taken once per distinct count.
    """

    counts: np.ndarray
    repeats: np.ndarray
    lengths: np.ndarray
    centre: float
    precision: float

    @classmethod
    def of(cls, cells: Cells, centre: float, precision: float) -> Self:
        if cells not in _tallies:
            _tallies[cells] = tally(cells.y)
        return cls(*_tallies[cells], centre, precision)

    def take(self, keep: np.ndarray) -> Self:
        kept = np.repeat(keep, self.lengths)
        tallied = self.counts[kept], self.repeats[kept], self.lengths[keep]
        return type(self)(*tallied, self.centre, self.precision)

    def value(self, s: np.ndarray) -> np.ndarray:
        return self.evaluate(s, np.zeros((3, len(s))))[0]

    def evaluate(self, s: np.ndarray, sums: np.ndarray) -> np.ndarray:
        return overdispersion(
            self.counts, self.repeats, self.lengths, s, sums, self.centre, self.precision
        )


Dispersion = Variance | Overdispersion
