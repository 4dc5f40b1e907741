"""Fit each response within one fold.

`paper` maximises the modified quasi-likelihood. `refined` only needs a start for its refit, and
takes the ordinary likelihood (Poisson for all counts) with a weak ridge, which always has one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ghive_lib import status
from ghive_lib.blas import serial_blas
from ghive_lib.data import Data
from ghive_lib.glm.cells import Cells
from ghive_lib.glm.design import Basis
from ghive_lib.glm.newton import minimize
from ghive_lib.glm.regression import Regression, ridge_matrix
from ghive_lib.glm.screening import scatter, spread_of
from ghive_lib.glm.start import by_moments
from ghive_lib.kernels import losses
from ghive_lib.options import Method
from ghive_lib.runtime import Runtime
from ghive_lib.variables import join_blocks, labelled

_START_TOLERANCE = 4.0  # a last step of two standard errors leaves a small fraction of one


@serial_blas
def fit_block(
    data: Data, split: xr.Dataset, fold: int, columns: slice, runtime: Runtime, *, method: Method
) -> xr.Dataset:
    rows = np.flatnonzero(split["fold"].values == fold)
    basis = Basis.of(data.x[rows])
    work = _FoldFit(data.unlabelled, rows, basis, method)
    fitted = runtime.gather(f"fold {fold + 1}", work, data.blocks(columns))
    arrays = {name: values[None] for name, values in fitted.items()}
    return labelled(data, arrays, columns=columns, coords={"fitted_fold": [fold]}, method=method)


def gather(blocks_by_fold: Sequence[Sequence[xr.Dataset]]) -> xr.Dataset:
    return join_blocks([join_blocks(blocks) for blocks in blocks_by_fold], "fitted_fold")


@dataclass(frozen=True, eq=False)
class _FoldFit:
    data: Data
    rows: np.ndarray
    basis: Basis
    method: Method

    def __call__(self, columns: slice) -> dict[str, np.ndarray]:
        family = self.data.family
        cells = self.data.cells(columns).rows(self.rows)
        offset = None if self.data.link_offset is None else self.data.link_offset[self.rows]
        tried = cells.n_observed() >= (len(self.rows) if self.method == "paper" else 0)
        cells = cells.columns(tried)
        unit = spread_of(family, cells)
        cells = cells.in_units(unit)
        start = by_moments(family, cells, self.basis, offset)

        if self.method == "paper":
            model = Regression(self.basis.matrix, Cells(cells.y), losses.MODIFIED[family], offset)
            solution = minimize(model, start, tolerance=1e-6, may_diverge=True)
            solution.parameters[solution.status != status.OK] = np.nan
        else:
            loss = losses.WITHOUT_DISPERSION[family]
            model = Regression(
                self.basis.matrix, cells, loss, offset, ridge_matrix(self.basis.constant)
            )
            solution = minimize(model, start, tolerance=_START_TOLERANCE)
        estimate = self.basis.to_terms(solution.parameters * unit[:, None])
        return {
            "fold_estimate": scatter(estimate, tried),
            "fold_status": scatter(solution.status, tried, status.NOT_ESTIMABLE),
            "fold_iterations": scatter(solution.iterations, tried, 0),
        }
