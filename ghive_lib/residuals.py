"""Out-of-fold residuals, recomputed a block at a time instead of being kept."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from ghive_lib.data import EVERYTHING, Data
from ghive_lib.glm.cells import Cells, column_sums
from ghive_lib.glm.regression import Regression
from ghive_lib.kernels import losses
from ghive_lib.options import Method

_LARGEST_LOG_MEAN = 35.0
_PSEUDOCOUNT = 1.0


@dataclass(frozen=True, eq=False)
class Residuals:
    """`design` holds each row's covariates under the other fold's coefficients, zero elsewhere."""

    data: Data
    method: Method
    design: np.ndarray
    coefficients: np.ndarray
    used: np.ndarray

    @classmethod
    def of(cls, data: Data, method: Method, fold: np.ndarray, fold_estimate: np.ndarray) -> Self:
        n_folds = len(fold_estimate)
        held_out = [fold == (fitted + 1) % n_folds for fitted in range(n_folds)]
        design = np.hstack([data.basis.matrix * rows[:, None] for rows in held_out])
        coefficients = np.hstack([*data.basis.from_terms(np.nan_to_num(fold_estimate))])
        return cls(data.unlabelled(), method, design, coefficients, fold >= 0)

    def _predict(self, columns: slice, rows: slice) -> np.ndarray:
        eta = self.design[rows] @ self.coefficients[columns].T
        if self.data.link_offset is not None:
            eta += self.data.link_offset[rows, None]
        return eta

    @np.errstate(over="ignore", invalid="ignore")
    def weighted(self, cells: Cells, columns: slice, rows: slice = EVERYTHING) -> np.ndarray:
        """The paper's (y - b') / b'', and zero in the rows left out."""
        offset = None if self.data.link_offset is None else self.data.link_offset[rows]
        loss = losses.MODIFIED[self.data.family]
        model = Regression(self.design[rows], Cells(cells.y), loss, offset)
        residual = model.terms(self.coefficients[columns]).slope
        residual[~self.used[rows]] = 0.0
        return np.negative(residual, out=residual)

    def steady(self, cells: Cells, columns: slice, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """Residuals with light tails, and their mean slope in the linear predictor.

        Counts are compared on the log scale, where the factors act linearly: among Pearson
        residuals, one huge count becomes an eigenvector of its own.
        """
        eta = self._predict(columns, rows)
        if self.data.family == "gaussian":
            return cells.weigh(cells.y - eta), cells.n_observed() / len(eta)
        if self.data.family == "binomial":
            mean = expit(eta, out=eta)
            slope = cells.weigh(mean * (1 - mean))
            residual = cells.y - cells.weigh(mean)
            if cells.size is not None:
                root = np.sqrt(np.maximum(cells.size, 1))
                residual, slope = residual / root, slope / root
        else:
            mean = cells.weigh(np.exp(np.minimum(eta, _LARGEST_LOG_MEAN, out=eta), out=eta))
            padded, expected = cells.y + _PSEUDOCOUNT, mean + _PSEUDOCOUNT
            residual = np.log(padded / expected)
            slope = np.divide(cells.y, padded, out=padded)
        return residual, column_sums(slope) / len(slope)
