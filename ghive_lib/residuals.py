"""Out-of-fold residuals, recomputed a block at a time instead of being kept."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ghive_lib.data import Data
from ghive_lib.glm.cells import Cells, column_sums
from ghive_lib.glm.regression import Regression, Terms
from ghive_lib.kernels import losses
from ghive_lib.kernels.moments import log_ratios
from ghive_lib.options import Method
from ghive_lib.tiling import EVERYTHING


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
        return cls(data.unlabelled, method, design, coefficients, fold >= 0)

    def _terms(self, loss: losses.Loss, cells: Cells, columns: slice, rows: slice) -> Terms:
        offset = None if self.data.link_offset is None else self.data.link_offset[rows]
        return Regression(self.design[rows], cells, loss, offset).terms(self.coefficients[columns])

    def weighted(self, cells: Cells, columns: slice, rows: slice = EVERYTHING) -> np.ndarray:
        """The paper's (y - b') / b'', and zero in the rows left out."""
        loss = losses.MODIFIED[self.data.family]
        residual = self._terms(loss, Cells(cells.y), columns, rows).slope
        residual[~self.used[rows]] = 0.0
        return np.negative(residual, out=residual)

    def steady(self, cells: Cells, columns: slice, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """Residuals with light tails, and their mean slope in the linear predictor.

        Counts are compared on the log scale, where the factors act linearly: among Pearson
        residuals, one huge count becomes an eigenvector of its own.
        """
        loss = losses.WITHOUT_DISPERSION[self.data.family]
        *_, slope, weight = self._terms(loss, cells, columns, rows)
        if loss is losses.Loss.POISSON:
            residual, slopes = log_ratios(cells.y, weight)
            return residual, slopes / len(residual)
        if self.data.trials is not None and cells.size is not None:
            root = np.sqrt(np.maximum(cells.size, 1))
            slope, weight = slope / root, weight / root
        return np.negative(slope, out=slope), column_sums(weight) / len(weight)
