"""Sums over a tile's rows that tell how well the family fits each response."""

import numpy as np

from ghive_lib.kernels.compiler import Matrix, kernel

_FAINT_WEIGHT = 1e-2  # keeps one event where none was expected from deciding Pearson's statistic


@kernel
def pearson_sums(slope: Matrix, weight: Matrix) -> np.ndarray:
    """Pearson's statistic, its expected value, the weights' sum and their sum of squares."""
    sums = np.zeros((4, slope.shape[1]))
    for row in range(len(slope)):
        for j in range(slope.shape[1]):
            inverse = 1 / (weight[row, j] + _FAINT_WEIGHT)
            sums[0, j] += slope[row, j] * slope[row, j] * inverse
            sums[1, j] += weight[row, j] * inverse
            sums[2, j] += weight[row, j]
            sums[3, j] += weight[row, j] * weight[row, j]
    return sums


@kernel
def overdispersion_sums(y: Matrix, mean: Matrix) -> np.ndarray:
    """The numerator and denominator of a moment estimate of alpha, damped for large means."""
    sums = np.zeros((2, y.shape[1]))
    for row in range(len(y)):
        for j in range(y.shape[1]):
            damping, residual = 1 / (1 + mean[row, j]) ** 2, y[row, j] - mean[row, j]
            sums[0, j] += (residual * residual - y[row, j]) * damping
            sums[1, j] += mean[row, j] * mean[row, j] * damping
    return sums
