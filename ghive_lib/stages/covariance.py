"""Sigma-hat = R'R of the out-of-fold residuals, and its spectrum (Lee and Ning, Algorithm 1)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from ghive_lib import status
from ghive_lib.blas import serial_blas
from ghive_lib.data import Data
from ghive_lib.methods import method_named
from ghive_lib.residuals import Residuals
from ghive_lib.runtime import Runtime, joined
from ghive_lib.spectrum import BlockMatrix, decompose
from ghive_lib.variables import labelled

_STORED_CELLS = 2**18
_STORED_SIGMA = 300
_USUAL_PASSES = 10


@serial_blas
def covariance(
    data: Data,
    runtime: Runtime,
    *,
    naive: xr.Dataset,
    split: xr.Dataset,
    fit: xr.Dataset,
    method: str,
    components: int,
) -> xr.Dataset:
    fold, runtime = split["fold"].values, runtime.expecting(_USUAL_PASSES)
    estimator = method_named(method)
    residuals = estimator.residuals(data, fold, fit["fold_estimate"].values)
    verdict, informs = estimator.roles(naive, fit)
    # Sigma-hat is the mean of the folds' matrices, and the folds may differ in size.
    fold_sizes = np.bincount(fold[fold >= 0])
    row_scale = np.where(fold >= 0, (len(fold_sizes) * fold_sizes[fold]) ** -0.5, 0.0)

    profile = partial(_profile, residuals, informs, row_scale, data.is_small)
    parts = list(runtime.map("residuals", profile, data.blocks()))
    held = [part.pop("residual") for part in parts if "residual" in part]
    found = joined(parts)
    overflowed = informs & (found["scale"] == 0)
    if estimator.is_spectral:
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
    spectrum = decompose(matrix, rank, components, precise=estimator.is_spectral)
    arrays["eigenvalue"] = spectrum.values
    arrays["eigenvector"] = spectrum.response_vectors
    arrays["direction_score"] = spectrum.sample_vectors / row_divisor
    if "link_scale" in found:
        arrays["link_scale"] = found["link_scale"]
    if data.n_responses <= _STORED_SIGMA:
        arrays["sigma"] = np.where(np.outer(informs, informs), matrix.response_gram(), np.nan)
    observed = naive["n_observed"].values[informs]
    typical_rows = int(np.median(observed)) if informs.any() else data.n_samples
    return labelled(data, arrays, method=method, rank=rank, typical_rows=typical_rows)


def _profile(
    residuals: Residuals, informs: np.ndarray, row_scale: np.ndarray, keep: bool, columns: slice
) -> dict[str, np.ndarray]:
    residual, found = residuals.profile(columns)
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
        residual = self.residuals.read(columns, rows)
        if self.trend.size:
            residual -= self.residuals.design[rows] @ self.trend[columns].T
        return _rescale(residual, self.column_scale[columns], self.row_scale[rows])
