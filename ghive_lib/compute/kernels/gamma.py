"""The negative binomial's gamma functions, summed over each response's counts."""

import numpy as np

from ghive_lib.compute.kernels.compiler import Indices, Matrix, Number, Vector, inlined, kernel
from ghive_lib.compute.kernels.elementary import exp, log, polynomial

_LONGEST_STEP = 2.0
_SHIFT = 8  # Stirling's series is good to 1e-13 from here up
_BERNOULLI = {12: -691 / 2730, 10: 5 / 66, 8: -1 / 30, 6: 1 / 42, 4: -1 / 30, 2: 1 / 6}
_LOG_GAMMA_TAIL = tuple(value / (n * (n - 1)) for n, value in _BERNOULLI.items())
_DIGAMMA_TAIL = tuple(value / n for n, value in _BERNOULLI.items())
_TRIGAMMA_TAIL = tuple(_BERNOULLI.values())


@inlined
def _bin(value: float, n_bins: int) -> int:
    """The value, if it is a whole number below `n_bins`; otherwise -1."""
    whole = int(min(abs(value), n_bins - 1.0))
    return whole if whole == value else -1


@kernel
def tally(y: Matrix, weight: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's non-zero counts end to end, the weight of each, and how many it has.

    Counts above the number of rows seldom repeat, and are listed one by one.
    """
    n_rows, n_columns = y.shape
    largest, listed = np.zeros(n_columns, np.int64), np.zeros(n_columns, np.int64)
    for row in range(n_rows):  # along the rows, since a tall block's columns miss the cache
        for column in range(n_columns):
            place = _bin(y[row, column], n_rows)
            largest[column] = max(largest[column], place)
            listed[column] += place < 0
    bins = np.zeros((n_columns, largest.max() + 2 if n_columns else 0))  # the last takes the listed
    for row in range(n_rows):
        for column in range(n_columns):
            bins[column, _bin(y[row, column], n_rows)] += weight[row, column] if weight.size else 1
    size = (largest + listed).sum()
    counts, repeats = np.empty(size), np.empty(size)
    lengths, end = np.empty(n_columns, np.int64), 0
    for column in range(n_columns):
        first = end
        for row in range(n_rows if listed[column] else 0):
            if _bin(y[row, column], n_rows) < 0:
                counts[end] = y[row, column]
                repeats[end] = weight[row, column] if weight.size else 1.0
                end += 1
        for small in range(1, largest[column] + 1):
            counts[end], repeats[end] = small, bins[column, small]
            end += bins[column, small] > 0
        lengths[column] = end - first
    return counts[:end].copy(), repeats[:end].copy(), lengths


@inlined
def _gammas(x: np.ndarray) -> np.ndarray:
    """log-gamma (up to a constant), digamma and trigamma."""
    values = np.empty((3, len(x)))
    for i in range(len(x)):
        product, slope, bend = x[i], 1.0, 0.0  # of x (x + 1) ... (x + _SHIFT - 1)
        for step in range(1, _SHIFT):
            factor = x[i] + step
            product, slope, bend = (
                product * factor,
                slope * factor + product,
                bend * factor + 2 * slope,
            )
        z = x[i] + _SHIFT
        log_z, inverse, per_product = log(z), 1 / z, 1 / product
        square, rate = inverse * inverse, slope * per_product
        tail = inverse * polynomial(_LOG_GAMMA_TAIL, square)
        values[0, i] = (z - 0.5) * log_z - z + tail - log(product)
        values[1, i] = log_z - inverse / 2 - square * polynomial(_DIGAMMA_TAIL, square) - rate
        tail = square * (0.5 + inverse * polynomial(_TRIGAMMA_TAIL, square))
        values[2, i] = inverse + tail + rate * rate - bend * per_product
    return values


@kernel
def overdispersion(
    counts: Vector,
    repeats: Vector,
    lengths: Indices,
    log_alpha: Vector,
    sums: Matrix,
    centre: Number,
    precision: Number,
) -> np.ndarray:
    """Value, gradient and curvature in log(alpha), from a tally, a pass's sums and a normal prior.

    The curvature is raised where the loss is not convex enough to trust.
    """
    shape, shifted, end = np.empty(len(log_alpha)), np.empty(len(counts)), 0
    for column in range(len(shape)):
        shape[column] = exp(-log_alpha[column])
        for i in range(end, end + lengths[column]):
            shifted[i] = counts[i] + shape[column]
        end += lengths[column]
    at_counts, at_zero, end = _gammas(shifted), _gammas(shape), 0
    found = np.empty((3, len(shape)))
    for column in range(len(shape)):
        value, slope, bend = 0.0, 0.0, 0.0
        for i in range(end, end + lengths[column]):
            value += repeats[i] * (at_counts[0, i] - at_zero[0, column])
            slope += repeats[i] * (at_counts[1, i] - at_zero[1, column])
            bend += repeats[i] * (at_counts[2, i] - at_zero[2, column])
        end += lengths[column]
        distance = log_alpha[column] - centre
        gradient = sums[1, column] + shape[column] * slope + precision * distance
        curvature = max(sums[2, column] - shape[column] * (slope + shape[column] * bend), 0.0)
        found[0, column], found[1, column] = precision * distance * distance / 2 - value, gradient
        found[2, column] = max(curvature + precision, abs(gradient) / _LONGEST_STEP)
    return found
