"""The paper's variance, (s_n / n)^2.

With h_im = residual_im G_m^-1 x_i, the error of u' Theta v has s_n^2 = sum_i (u' P-perp h_i v)^2.
The paper prints s_n / sqrt(n) for the standard error, but s_n^2 is a sum over n rows, and its own
limit theorem has s_n / n.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ghive_lib.data import Data, spans
from ghive_lib.glm import losses
from ghive_lib.glm.cells import Cells
from ghive_lib.glm.design import Design
from ghive_lib.glm.regression import Regression
from ghive_lib.glm.screening import scatter
from ghive_lib.residuals import Residuals
from ghive_lib.runtime import Runtime

_TILE_VALUES = 2**16


def orthonormal(loadings: np.ndarray) -> np.ndarray:
    """The eigenvectors V behind the paper's loadings, zero for failed responses."""
    known = np.nan_to_num(loadings)
    return known / np.maximum(np.linalg.norm(known, axis=0), 1e-300)


@dataclass(frozen=True, eq=False)
class _Influence:
    residuals: Residuals
    design: Design
    transform: np.ndarray
    usable: np.ndarray
    vectors: np.ndarray

    def _read(self, columns: slice) -> tuple[Cells, np.ndarray]:
        cells, usable = self.residuals.data.cells(columns), self.usable[columns]
        residual = Cells(self.residuals.weighted(cells, columns))
        cells = Cells(cells.y)
        if not self.residuals.used.all():
            cells, residual = cells.rows(self.residuals.used), residual.rows(self.residuals.used)
        return cells.columns(usable), residual.columns(usable).y

    def _tiles(self, lever: np.ndarray, residual: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """h as (response, term, row), a run of rows at a time."""
        count, p, _ = lever.shape
        by_response = np.ascontiguousarray(residual.T)
        for rows in spans(len(residual), max(64, _TILE_VALUES // max(count * p, 1))):
            matrix = self.design.matrix[rows]
            h = (lever.reshape(-1, p) @ matrix.T).reshape(count, p, len(matrix))
            h *= by_response[:, None, rows]
            yield rows, h

    def first_pass(self, f: np.ndarray, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        """Each response's map from a whitened row to G^-1 x, and the block's share of V'h.

        The map is zero where one row swamps G and leaves it singular.
        """
        data, usable = self.residuals.data, self.usable[columns]
        cells, residual = self._read(columns)
        offset = None if data.link_offset is None else data.link_offset[self.residuals.used]
        model = Regression(self.design, cells, losses.MODIFIED[data.family], offset)
        g = model.evaluate(f[columns][usable]).hessian / len(residual)
        size = np.linalg.norm(g, axis=(1, 2))
        g[~np.isfinite(size)] = 0.0
        sound = np.linalg.eigvalsh(g)[:, 0] > 1e-14 * size
        lever = scatter(self.transform @ np.linalg.inv(g[sound]), sound, 0.0)
        vectors = self.vectors[columns][usable]
        along = np.empty((vectors.shape[1], self.design.width, len(residual)))
        for rows, h in self._tiles(lever, residual):
            along[:, :, rows] = np.tensordot(vectors, h, axes=(0, 0))
        return scatter(lever, usable), along

    def second_pass(
        self, levers: np.ndarray, along: np.ndarray, columns: slice
    ) -> dict[str, np.ndarray]:
        usable = self.usable[columns]
        _, residual = self._read(columns)
        lever, vectors = levers[columns][usable], self.vectors[columns][usable]
        squares = np.zeros_like(lever)
        unprojected = np.zeros(lever.shape[:2])
        for rows, h in self._tiles(lever, residual):
            unprojected += np.einsum("mji,mji->mj", h, h)
            h -= np.tensordot(vectors, along[:, :, rows], axes=1)
            squares += h @ h.transpose(0, 2, 1)
        return {
            "term_covariance": scatter(squares, usable) / len(residual) ** 2,
            "f_std_error": np.sqrt(scatter(unprojected, usable)) / len(residual),
        }


def covariances(
    data: Data,
    residuals: Residuals,
    f: np.ndarray,
    loadings: np.ndarray,
    projected: np.ndarray,
    runtime: Runtime,
) -> dict[str, np.ndarray]:
    basis, vectors = data.basis, orthonormal(loadings)
    design = Design(basis.matrix[residuals.used])
    influence = _Influence(residuals, design, basis.transform, ~np.isnan(f[:, 0]), vectors)
    first = partial(influence.first_pass, basis.from_terms(f))
    parts, along = [], np.zeros((vectors.shape[1], data.n_terms, len(design.matrix)))
    for lever, share in runtime.map("influence", first, data.blocks()):
        parts.append(lever)
        along += share
    along[:, ~projected] = 0.0
    levers = np.concatenate(parts)
    found = runtime.gather("variance", partial(influence.second_pass, levers, along), data.blocks())
    found["g_inverse"] = levers @ basis.transform.T
    for values in found.values():
        values[~levers.any(axis=(1, 2))] = np.nan
    return found


def contrast_variance(
    data: Data,
    residuals: Residuals,
    g_inverse: np.ndarray,
    loadings: np.ndarray,
    projected: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
) -> float:
    vectors, usable = orthonormal(loadings), ~np.isnan(g_inverse[:, 0, 0])
    weights = np.outer(u, v) - np.outer(vectors @ (vectors.T @ u), v * projected)
    directions = np.einsum("mjl,mj->ml", g_inverse, weights)
    total = np.zeros(data.n_samples)
    for columns in data.blocks():
        keep = usable[columns]
        residual = residuals.weighted(data.cells(columns), columns)[:, keep]
        total += ((residual @ directions[columns][keep]) * data.x).sum(axis=1)
    return float(total @ total / residuals.used.sum() ** 2)
