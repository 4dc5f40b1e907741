"""The objective that the solver minimises, for one block of responses.

For response m, with coefficients c and, if the family has one, a last parameter s:

    sum_i E loss(y_im, eta_im)  +  c' ridge c / 2  +  dispersion.value(s)
    eta_im = offset_i + design_i . c

With `Uncertainty`, the design's last K columns are posterior means of hidden factors, and eta_im
is normal with variance b' S_i b, b being the last K coefficients.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ghive_lib.glm import losses
from ghive_lib.glm.cells import Cells
from ghive_lib.glm.design import Design, quadratic_form_weights, unpack
from ghive_lib.glm.dispersion import Dispersion
from ghive_lib.glm.newton import Evaluation

# The penalty is RIDGE / 2 times the variance of eta over the rows, so no recoding of the
# covariates changes it. It is the information in about one binary observation.
RIDGE = 0.3


def ridge_matrix(constant: np.ndarray, k: int = 0) -> np.ndarray:
    """The penalty for a whitened design followed by k factors. It spares an intercept."""
    has_intercept = constant @ constant > 1 - 1e-8
    mean = np.append(constant * has_intercept, np.zeros(k))
    return RIDGE * (np.eye(len(mean)) - np.outer(mean, mean))


class Uncertainty(NamedTuple):
    packed_covariance: np.ndarray
    k: int
    nodes: int


class Tile(NamedTuple):
    rows: slice
    cells: Cells
    terms: losses.Terms
    variance: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Regression:
    design: Design
    cells: Cells
    loss: losses.Loss
    offset: np.ndarray | None = None
    ridge: np.ndarray | None = None
    dispersion: Dispersion | None = None
    uncertainty: Uncertainty | None = None

    @property
    def first_step(self) -> float:
        return np.inf if self.loss is losses.gaussian else 3.0

    def take(self, keep: np.ndarray) -> Self:
        if keep.all():
            return self
        dispersion = None if self.dispersion is None else self.dispersion.take(keep)
        return replace(self, cells=self.cells.columns(keep), dispersion=dispersion)

    def loadings(self, parameters: np.ndarray) -> np.ndarray:
        k = 0 if self.uncertainty is None else self.uncertainty.k
        return parameters[:, self.design.width - k : self.design.width]

    def tiles(self, parameters: np.ndarray) -> Iterator[Tile]:
        """The loss and its derivatives in every cell, a cache-sized run of rows at a time."""
        width = self.design.width
        coefficients = np.ascontiguousarray(parameters[:, :width].T)
        dispersion = np.exp(parameters[:, width]) if parameters.shape[1] > width else None
        if self.uncertainty is not None:
            forms = np.ascontiguousarray(quadratic_form_weights(self.loadings(parameters)).T)
        for rows in self.design.tiles(len(parameters)):
            eta = self.design.matrix[rows] @ coefficients
            if self.offset is not None:
                eta += self.offset[rows, None]
            spread = None
            if self.uncertainty is not None:
                variance = self.uncertainty.packed_covariance[rows] @ forms
                spread = losses.Spread(variance, self.uncertainty.nodes)
            cells = self.cells.rows(rows)
            terms = self.loss(eta, cells, dispersion, spread)
            yield Tile(rows, cells, terms, None if spread is None else spread.variance)

    def penalty(self, parameters: np.ndarray) -> np.ndarray:
        """Everything in the objective but the sum over cells."""
        value = np.zeros(len(parameters))
        if self.ridge is not None:
            coefficients = parameters[:, : self.design.width]
            value += np.einsum("mj,mj->m", coefficients @ self.ridge, coefficients) / 2
        if self.dispersion is not None:
            value += self.dispersion.value(parameters[:, -1])
        return value

    # A step too far overflows; the line search sees the value and retreats.
    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def evaluate(self, parameters: np.ndarray) -> Evaluation:
        return self.total(parameters, self.tiles(parameters))

    def total(self, parameters: np.ndarray, tiles: Iterable[Tile]) -> Evaluation:
        """The objective and its derivatives, from the tiles at `parameters`."""
        count, width = len(parameters), self.design.width
        value = self.penalty(parameters)
        gradient = np.zeros((count, width))
        packed = np.zeros((count, width * (width + 1) // 2))
        spread_sum, dispersion_sums = np.zeros(1), np.zeros(1)
        for rows, _, terms, _ in tiles:
            value += terms.loss
            gradient += terms.slope.T @ self.design.matrix[rows]
            packed += self.design.packed_grams(rows, terms.curvature)
            if self.uncertainty is not None:
                covariance = self.uncertainty.packed_covariance[rows]
                spread_sum = spread_sum + terms.curvature.T @ covariance
            if self.dispersion is not None:
                dispersion_sums = dispersion_sums + self.dispersion.tile_sums(terms)

        hessian = unpack(packed, width)
        if self.uncertainty is not None:
            k = self.uncertainty.k
            spread = unpack(spread_sum, k)
            hessian[:, -k:, -k:] += spread
            gradient[:, -k:] += np.einsum("mkl,ml->mk", spread, self.loadings(parameters))
        if self.ridge is not None:
            hessian += self.ridge
            gradient += parameters[:, :width] @ self.ridge
        if self.dispersion is not None:
            # Mean and dispersion are orthogonal parameters, so their cross term is left out.
            slope, curvature = self.dispersion.derivatives(parameters[:, -1], dispersion_sums)
            gradient = np.column_stack([gradient, slope])
            bordered = np.zeros((count, width + 1, width + 1))
            bordered[:, :width, :width] = hessian
            bordered[:, width, width] = curvature
            hessian = bordered
        return Evaluation(value, gradient, hessian)
