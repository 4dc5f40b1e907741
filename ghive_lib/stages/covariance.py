"""Sigma-hat, the second moments of the out-of-fold residuals, and its spectrum."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from ghive_lib import status
from ghive_lib.blas import serial_blas
from ghive_lib.data import Data
from ghive_lib.glm.cells import column_dots
from ghive_lib.options import Method
from ghive_lib.residuals import Residuals
from ghive_lib.runtime import Runtime, joined
from ghive_lib.spectrum import BlockMatrix, decompose
from ghive_lib.tiling import EVERYTHING
from ghive_lib.variables import labelled

_STORED_CELLS = 2**18
_STORED_SIGMA = 300
_USUAL_PASSES = 10
_RARE_EVENTS = 10
_LARGEST_RESIDUAL = 1e15  # past it, the fold's fit has rounded a probability to 0 or 1


@serial_blas
def covariance(
    data: Data,
    naive: xr.Dataset,
    split: xr.Dataset,
    fits: xr.Dataset,
    runtime: Runtime,
    *,
    method: Method,
    components: int,
) -> xr.Dataset:
    fold, runtime = split["fold"].values, runtime.expecting(_USUAL_PASSES)
    residuals = Residuals.of(data, method, fold, fits["fold_estimate"].values)
    verdict, informs = _paper_roles(naive, fits) if method == "paper" else _refined_roles(naive)
    # Sigma-hat is the mean of the folds' matrices, and the folds may differ in size.
    fold_sizes = np.bincount(fold[fold >= 0])
    row_scale = np.where(fold >= 0, (len(fold_sizes) * fold_sizes[fold]) ** -0.5, 0.0)

    regress = None if method == "paper" else np.linalg.pinv(residuals.design)
    profile = partial(_profile, residuals, regress, informs, row_scale, data.is_small)
    parts = list(runtime.map("residuals", profile, data.blocks()))
    held = [part.pop("residual") for part in parts if "residual" in part]
    found = joined(parts)
    overflowed = informs & (found["scale"] == 0)
    if method == "paper":
        verdict[overflowed] = status.SEPARATED
    informs = informs & ~overflowed
    scale = found["scale"] * informs

    arrays = {"fit_status": verdict, "informs_factors": informs}
    read = _Scaled(residuals, found["trend"], scale, row_scale)
    matrix = BlockMatrix(read, data.n_samples, data.blocks(), runtime)
    if held:
        by_start = {block.start: part for block, part in zip(data.blocks(), held, strict=True)}
        local = replace(runtime, mapper=None)
        matrix = replace(
            matrix, read=lambda rows, block: by_start[block.start][rows], runtime=local
        )
    row_divisor = np.where(fold >= 0, row_scale, np.nan)[:, None]
    if data.n_samples * data.n_responses <= _STORED_CELLS:
        arrays["residual"] = np.where(informs, np.hstack(held) / row_divisor, np.nan)

    rank = min(int(fold_sizes.sum()), int(informs.sum()))
    spectrum = decompose(matrix, rank, components, precise=method == "paper")
    arrays["eigenvalue"] = spectrum.values
    arrays["eigenvector"] = spectrum.response_vectors
    arrays["direction_score"] = spectrum.sample_vectors / row_divisor
    if method == "refined":
        arrays["link_scale"] = found["link_scale"]
    if data.n_responses <= _STORED_SIGMA:
        arrays["sigma"] = np.where(np.outer(informs, informs), matrix.response_gram(), np.nan)
    observed = naive["n_observed"].values[informs]
    typical_rows = int(np.median(observed)) if informs.any() else data.n_samples
    return labelled(data, arrays, method=method, rank=rank, typical_rows=typical_rows)


def _paper_roles(naive: xr.Dataset, fits: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    verdict = naive["naive_status"].values.astype(object)
    for in_fold in fits["fold_status"].values.astype(object):
        verdict = np.where(verdict == status.OK, in_fold, verdict)
    return verdict, verdict == status.OK


def _refined_roles(naive: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Rare and largely separated responses are fitted afterwards, so they cannot move the rest."""
    verdict = naive["naive_status"].values.astype(object)
    estimable = status.is_estimable(verdict)
    events = naive["n_events"].values
    rare = estimable & (events < np.minimum(_RARE_EVENTS, naive["n_observed"].values / 4))
    verdict[rare & (verdict == status.OK)] = status.RARE
    weak = rare | (estimable & (naive["separated_share"].values > 0.25))
    # Where they are the majority, the factors cannot do without them.
    return verdict, estimable if 2 * weak.sum() > estimable.sum() else estimable & ~weak


def _profile(
    residuals: Residuals,
    regress: np.ndarray | None,
    informs: np.ndarray,
    row_scale: np.ndarray,
    keep: bool,
    columns: slice,
) -> dict[str, np.ndarray]:
    """How to centre and scale each response's residuals; a scale of zero rules it out."""
    cells = residuals.data.cells(columns)
    found = {}
    if regress is None:
        residual = residuals.weighted(cells, columns)
        largest = np.inf if residuals.data.family == "gaussian" else _LARGEST_RESIDUAL
        found["scale"] = (np.abs(residual).max(axis=0) < largest).astype(float)
        found["trend"] = np.zeros((residual.shape[1], 0))
    else:
        residual, slope = residuals.steady(cells, columns, EVERYTHING)
        trend = regress @ residual
        residual -= residuals.design @ trend
        sd = np.sqrt(column_dots(residual, residual) / len(residual))
        found["trend"] = trend.T
        found["scale"] = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
        found["link_scale"] = sd / np.maximum(slope, 1e-12)
    if keep:
        found["residual"] = _rescale(residual, found["scale"] * informs[columns], row_scale)
    return found


def _rescale(residual: np.ndarray, column_scale: np.ndarray, row_scale: np.ndarray) -> np.ndarray:
    residual[:, column_scale == 0] = 0.0  # it may have overflowed
    residual *= column_scale
    residual *= row_scale[:, None]
    return residual


@dataclass(frozen=True, eq=False)
class _Scaled:
    """Reads part of the matrix R for which Sigma-hat = R'R."""

    residuals: Residuals
    trend: np.ndarray
    column_scale: np.ndarray
    row_scale: np.ndarray

    def __call__(self, rows: slice, columns: slice) -> np.ndarray:
        cells = self.residuals.data.cells(columns, rows)
        if self.residuals.method == "paper":
            residual = self.residuals.weighted(cells, columns, rows)
        else:
            residual, _ = self.residuals.steady(cells, columns, rows)
            residual -= self.residuals.design[rows] @ self.trend[columns].T
        return _rescale(residual, self.column_scale[columns], self.row_scale[rows])
