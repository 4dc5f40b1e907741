"""The rows' posterior covariances as packed triangles, which can be most of the memory in use."""

import numpy as np

from ghive_lib.compute.kernels.linear import factor, side_of, whole
from ghive_lib.compute.kernels.rotation import rotate
from ghive_lib.compute.tiling import spans
from ghive_lib.glm.design import pack

_CHUNK_VALUES = 2**17


def alike(covariance: np.ndarray) -> np.ndarray:
    """One row, which stands for all."""
    return pack(covariance[None])


def average(packed: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    weight = np.ones(len(packed)) if weight is None or len(packed) == 1 else weight
    total = np.sum([weight[rows] @ packed[rows] for rows in chunks(packed)], axis=0)
    return whole(total[None] / len(packed))[0]


def average_inverse(packed: np.ndarray) -> np.ndarray:
    parts = [factor(packed[rows], inverts=True).inverse.sum(axis=0) for rows in chunks(packed)]
    return whole(np.sum(parts, axis=0)[None] / len(packed))[0]


def chunks(packed: np.ndarray) -> list[slice]:
    return spans(len(packed), _CHUNK_VALUES, packed.shape[1])


def rotated(packed: np.ndarray, turn: np.ndarray, precision: type | None = None) -> np.ndarray:
    """turn' S turn"""
    packed = packed.astype(precision or packed.dtype, copy=False)
    return rotate(packed, turn.astype(packed.dtype))


def matched(packed: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """T S T, for the positive definite T that makes `wanted` their average. It undoes a T S T."""
    root = _power(wanted, 0.5)
    return rotated(packed, root @ _power(root @ average(packed) @ root, -0.5) @ root)


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**power) @ vectors.T


def are_positive(packed: np.ndarray) -> bool:
    return all((factor(packed[rows]).pivots > 0).all() for rows in chunks(packed))


def variances(packed: np.ndarray) -> np.ndarray:
    return packed[:, np.equal(*np.triu_indices(side_of(packed)))]
