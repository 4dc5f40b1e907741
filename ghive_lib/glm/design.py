"""Design matrices: whitened for conditioning, and squared so all Hessians are one product."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

_TILE_CELLS = 2**17  # smaller tiles suit the cache, but threads then queue for the interpreter
_KEPT_PRODUCTS = 2**23


@dataclass(frozen=True, eq=False)
class Basis:
    """`matrix = x @ transform` has orthogonal columns of mean square one.

    In it a coefficient vector's length is the root mean square of eta, whatever the units of x.
    """

    matrix: np.ndarray
    transform: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray) -> Self:
        scale = np.abs(x).max(axis=0)
        orthonormal, triangle = np.linalg.qr(x / scale)
        root = np.sqrt(len(x))
        return cls(orthonormal * root, np.linalg.inv(triangle) * root / scale[:, None])

    @cached_property
    def constant(self) -> np.ndarray:
        """The coefficients whose eta is nearest to 1 in every row."""
        return self.matrix.mean(axis=0)

    def to_terms(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients @ self.transform.T

    def from_terms(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients @ np.linalg.inv(self.transform).T


@cache
def _upper(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    row, column = np.triu_indices(size)
    place = np.empty((size, size), dtype=np.intp)
    place[row, column] = place[column, row] = np.arange(len(row))
    return row, column, place


def pair_products(vectors: np.ndarray) -> np.ndarray:
    """Each row's outer product with itself, as a packed upper triangle."""
    row, column, _ = _upper(vectors.shape[1])
    return vectors.take(row, axis=1) * vectors.take(column, axis=1)


def pack(symmetric: np.ndarray) -> np.ndarray:
    row, column, _ = _upper(symmetric.shape[-1])
    return np.ascontiguousarray(symmetric[:, row, column])


def unpack(packed: np.ndarray, size: int) -> np.ndarray:
    return packed.take(_upper(size)[2], axis=1)


def quadratic_form_weights(vectors: np.ndarray) -> np.ndarray:
    """`pack(S) @ weights.T` is b'Sb for every matrix S and every row b."""
    row, column, _ = _upper(vectors.shape[1])
    return pair_products(vectors) * np.where(row == column, 1.0, 2.0)


class Design:
    """A matrix with the row-wise products that turn weighted Gram matrices into one matmul."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix = matrix
        self.width = matrix.shape[1]
        self._n_products = self.width * (self.width + 1) // 2
        fits = len(matrix) * self._n_products <= _KEPT_PRODUCTS
        self._products = pair_products(matrix) if fits else None

    def __reduce__(self) -> tuple[type, tuple[np.ndarray]]:
        # The products are quicker to rebuild than to send.
        return Design, (self.matrix,)

    def tiles(self, n_responses: int) -> list[slice]:
        """Runs of rows whose cells stay in the processor's cache."""
        n_rows = len(self.matrix)
        height = max(1, _TILE_CELLS // max(n_responses, 1))
        if self._products is None:
            height = max(1, min(height, 2 * _TILE_CELLS // self._n_products))
        count = -(-n_rows // height)
        return [slice(n_rows * i // count, n_rows * (i + 1) // count) for i in range(count)]

    def packed_grams(self, rows: slice, weights: np.ndarray) -> np.ndarray:
        """X' diag(w) X over `rows`, for each column w of `weights`."""
        if self._products is None:
            return weights.T @ pair_products(self.matrix[rows])
        return weights.T @ self._products[rows]

    def grams(self, weights: np.ndarray) -> np.ndarray:
        packed = np.zeros((weights.shape[1], self._n_products))
        for rows in self.tiles(weights.shape[1]):
            packed += self.packed_grams(rows, weights[rows])
        return unpack(packed, self.width)
