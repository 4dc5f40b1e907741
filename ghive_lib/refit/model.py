"""The factor model eta = offset + F x + B u, u ~ N(0, I), and a point in fitting it.

Each row's u has a normal variational posterior. F is held in the whitened basis, and a Gaussian
response in units of its unadjusted residual SD, so no step depends on anyone's units.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from ghive_lib import status
from ghive_lib.data import Data
from ghive_lib.glm.cells import Cells
from ghive_lib.glm.design import Basis, pack
from ghive_lib.glm.dispersion import Dispersion, Overdispersion, Variance
from ghive_lib.glm.regression import Regression, Uncertainty, ridge_matrix
from ghive_lib.kernels import losses

_LOG_ALPHA_SD = 1.5  # of the weak prior that keeps a factor from swallowing one response
_MANY_RESPONSES = 300


class Position(NamedTuple):
    """`parameters` has a row per response: F, then B, then the log dispersion if there is one."""

    parameters: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray

    @property
    def k(self) -> int:
        return self.mean.shape[1]


class Factors(NamedTuple):
    """The rows' posteriors, as the responses see them."""

    design: np.ndarray
    uncertainty: Uncertainty | None
    ridge: np.ndarray | None


class EtaVariance(NamedTuple):
    """The posterior variance of eta, for responses that load heavily."""

    high: float  # the ninth decile
    highest: float


@dataclass(frozen=True, eq=False)
class Model:
    data: Data
    basis: Basis
    informs: np.ndarray
    estimable: np.ndarray
    unit: np.ndarray
    typical_log_alpha: float
    held: dict[tuple[int, bytes], tuple[Cells, Dispersion | None]] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"held": {}}

    @classmethod
    def of(cls, data: Data, naive: xr.Dataset, covariance: xr.Dataset) -> Self:
        dispersion = naive["naive_dispersion"].values
        informs = covariance["informs_factors"].values
        estimable = status.is_estimable(covariance["fit_status"].values)
        unit = np.ones(data.n_responses)
        if data.family == "gaussian":
            unit = np.sqrt(np.nan_to_num(dispersion, nan=1.0))
        known = dispersion[informs & np.isfinite(dispersion)]
        typical = float(np.log(max(np.median(known), 0.01))) if len(known) else 0.0
        return cls(data.unlabelled, data.basis, informs, estimable, unit, typical)

    def carrying(self, k: int, n_observed: np.ndarray) -> Self:
        """Without the Gaussian responses that k factors would fit exactly, having no ridge."""
        enough = (n_observed > self.data.n_terms + k) | (self.data.family != "gaussian")
        return replace(self, informs=self.informs & enough, estimable=self.estimable & enough)

    @property
    def has_dispersion(self) -> bool:
        return self.data.family in ("gaussian", "negative-binomial")

    @property
    def can_be_overdispersed(self) -> bool:
        return self.data.family == "poisson" or self.data.trials is not None

    @property
    def uses_quadrature(self) -> bool:
        return self.data.family in ("binomial", "negative-binomial")

    def loadings(self, position: Position) -> np.ndarray:
        """A view of B."""
        return position.parameters[:, self.data.n_terms : self.data.n_terms + position.k]

    def ridge(self, k: int) -> np.ndarray | None:
        return None if self.data.family == "gaussian" else ridge_matrix(self.basis.constant, k)

    def factors(self, position: Position, nodes: int) -> Factors:
        design = np.hstack([self.basis.matrix, position.mean])
        k = position.k
        uncertainty = Uncertainty(pack(position.covariance), k, nodes) if k else None
        return Factors(design, uncertainty, self.ridge(k))

    def regression(self, factors: Factors, columns: slice, keep: np.ndarray) -> Regression:
        """The objective of the responses in `columns` that `keep` marks, given the factors."""
        name = (columns.start, keep.tobytes())
        cells, dispersion = prepared = self.held.get(name) or self._prepare(columns, keep)
        if self.data.is_small:
            self.held[name] = prepared
        return Regression(
            factors.design,
            cells,
            losses.LIKELIHOOD[self.data.family],
            self.data.link_offset,
            factors.ridge,
            dispersion,
            factors.uncertainty,
        )

    def _prepare(self, columns: slice, keep: np.ndarray) -> tuple[Cells, Dispersion | None]:
        cells = self.data.cells(columns).columns(keep).in_units(self.unit[columns][keep])
        if self.data.family == "negative-binomial":
            return cells, Overdispersion.of(cells, self.typical_log_alpha, _LOG_ALPHA_SD**-2)
        return cells, Variance(cells.n_observed()) if self.data.family == "gaussian" else None

    def eta_variance(self, position: Position) -> EtaVariance:
        loadings = self.loadings(position).compress(self.informs, axis=0)
        if not loadings.size:
            return EtaVariance(0.0, 0.0)
        variances = np.einsum("mk,mk->m", loadings @ position.covariance.mean(axis=0), loadings)
        return EtaVariance(float(np.quantile(variances, 0.9)), float(variances.max()))

    def pins_factors(self, position: Position) -> bool:
        """Whether so many responses fix the factors that the sweeps are close to Newton's."""
        return self.informs.sum() >= _MANY_RESPONSES and self.eta_variance(position).high < 0.1

    def nodes_for(self, position: Position) -> int:
        """Gauss-Hermite nodes enough to keep the bound's error far below one factor's penalty."""
        if not self.uses_quadrature:
            return 1
        (high, highest), n = self.eta_variance(position), self.data.n_samples
        limits = {2: min(0.1, (8 / n) ** 0.5), 3: min(0.4, (40 / n) ** (1 / 3)), 5: 1.2, 7: 3.0}
        # The expansion errs half as much again as two nodes, and fails sooner on a heavy loading.
        if high < 0.8 * limits[2] and highest < 0.5:
            return 1
        return next((nodes for nodes, limit in limits.items() if high < limit), 11)

    def standardise(self, position: Position) -> Position:
        """The same eta, with factors that are uncorrelated with X and have unit covariance.

        This parameter expansion settles at once the directions in which plain EM crawls.
        """
        n, p = self.basis.matrix.shape
        trend = self.basis.matrix.T @ position.mean / n
        mean = position.mean - self.basis.matrix @ trend
        values, vectors = np.linalg.eigh(mean.T @ mean / n + position.covariance.mean(axis=0))
        root, shrink = ((vectors * values**power) @ vectors.T for power in (0.5, -0.5))
        loadings, parameters = self.loadings(position), position.parameters.copy()
        parameters[:, :p] += loadings @ trend.T
        parameters[:, p : p + position.k] = loadings @ root
        return Position(parameters, mean @ shrink, shrink @ position.covariance @ shrink)
