"""Out-of-fold residuals, recomputed a block at a time instead of being kept."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ghive_lib.data import Data
from ghive_lib.glm.block import Block, column_dots
from ghive_lib.glm.regression import Regression, Terms
from ghive_lib.kernels.loss import Loss
from ghive_lib.tiling import EVERYTHING

_LARGEST_RESIDUAL = 1e15  # past it, the fold's fit has rounded a probability to 0 or 1

Profile = tuple[np.ndarray, dict[str, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Residuals:
    """`design` holds each row's covariates under the other fold's coefficients, zero elsewhere."""

    data: Data
    design: np.ndarray
    coefficients: np.ndarray
    used: np.ndarray

    @classmethod
    def of(cls, data: Data, fold: np.ndarray, fold_estimate: np.ndarray) -> Self:
        n_folds = len(fold_estimate)
        held_out = [fold == (fitted + 1) % n_folds for fitted in range(n_folds)]
        design = np.hstack([data.basis.matrix * rows[:, None] for rows in held_out])
        coefficients = np.hstack([*data.basis.from_terms(np.nan_to_num(fold_estimate))])
        return cls(data.unlabelled, design, coefficients, fold >= 0)

    def read(self, columns: slice, rows: slice = EVERYTHING) -> np.ndarray:
        raise NotImplementedError

    def profile(self, columns: slice) -> Profile:
        """The residuals less their `trend` in the design, and a `scale` that is 0 if unusable."""
        raise NotImplementedError

    def _block(self, columns: slice, rows: slice) -> Block:
        return self.data.block(columns) if rows == EVERYTHING else self.data.read(columns, rows)

    def _terms(self, block: Block, loss: Loss | None, columns: slice, rows: slice) -> Terms:
        model = Regression(self.design[rows], block, loss or block.family.loss)
        return model.terms(self.coefficients[columns])


class WeightedResiduals(Residuals):
    """The paper's (y - b') / b'', and zero in the rows left out."""

    def read(self, columns: slice, rows: slice = EVERYTHING) -> np.ndarray:
        block = self._block(columns, rows)
        residual = self._terms(block, block.family.modified_loss, columns, rows).slope
        residual[~self.used[rows]] = 0.0
        return np.negative(residual, out=residual)

    def profile(self, columns: slice) -> Profile:
        residual = self.read(columns)
        largest = np.inf if self.data.family.has_units else _LARGEST_RESIDUAL
        scale = (np.abs(residual).max(axis=0) < largest).astype(float)
        return residual, {"scale": scale, "trend": np.zeros((len(scale), 0))}


class ScaledResiduals(Residuals):
    """The family's light-tailed residuals, freed of x and scaled to unit variance."""

    @cached_property
    def _regress(self) -> np.ndarray:
        return np.linalg.pinv(self.design)

    def _with_slope(self, columns: slice, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        block = self._block(columns, rows)
        terms = self._terms(block, block.family.pilot_loss, columns, rows)
        return block.family.residuals(block, terms)

    def read(self, columns: slice, rows: slice = EVERYTHING) -> np.ndarray:
        return self._with_slope(columns, rows)[0]

    def profile(self, columns: slice) -> Profile:
        residual, slope = self._with_slope(columns, EVERYTHING)
        trend = self._regress @ residual
        residual -= self.design @ trend
        sd = np.sqrt(column_dots(residual, residual) / len(residual))
        scale = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
        link_scale = sd / np.maximum(slope, 1e-12)
        return residual, {"scale": scale, "trend": trend.T, "link_scale": link_scale}
