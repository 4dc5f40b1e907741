"""One pass over a (row, response) block, a cache-sized tile of rows at a time.

An empty matrix means none, and a `covariance` without columns means certain factors. One
with a single row holds for all. Its precision is that of the products whose cost grows with K^2.
"""

from typing import NamedTuple

import numpy as np

from ghive_lib.compute.kernels.compiler import Count, Filled, Flag, Matrix, Rounded, inlined, kernel
from ghive_lib.compute.kernels.elementary import exp
from ghive_lib.compute.kernels.moments import add_pearson

_TILE_CELLS = 2**14
_TILE_PRODUCTS = 2**17
_FEWEST_ROWS = 48
_ONE_TILE_ROWS = 128  # with so few, adding up the tiles' Hessians costs more than they do
_WORK_ROWS = 9  # that a loss may use
_RUN_CELLS = 256  # a tile is walked flat, so that few responses still fill the vector units


class Cells(NamedTuple):
    """A run of cells, as a loss sees it: one value for each cell, in each row of a matrix.

    `extras` has a row for each of the family's further parameters, the log dispersion first.
    """

    eta: np.ndarray
    variance: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    extras: np.ndarray
    inverse_dispersion: np.ndarray
    rule: np.ndarray  # of the quadrature
    curvature: np.ndarray
    sums: np.ndarray
    work: np.ndarray


def _pointwise(cells: Cells) -> None:
    raise TypeError("The pass is compiled for one loss at a time: use Loss.over_block.")


@inlined
def _run(tile: np.ndarray, start: int, length: int) -> np.ndarray:
    return tile.reshape(tile.size)[start : start + length]


@inlined
def _add(total: np.ndarray, part: np.ndarray) -> None:
    for row in range(len(total)):
        for j in range(total.shape[1]):
            total[row, j] += part[row, j]


@inlined
def _copy(target: np.ndarray, source: np.ndarray) -> np.ndarray:
    """The first rows of `target`, filled with `source` in their own precision."""
    flat, into = source.reshape(source.size), target.reshape(target.size)
    for at in range(len(flat)):
        into[at] = flat[at]
    return target[: len(source)]


@inlined
def _pair_products(x: np.ndarray, low: int, high: int, out: np.ndarray) -> None:
    """Lines `low` to `high` of each row's packed outer product."""
    width = np.uint64(x.shape[1])
    for row in range(len(x)):
        place = np.uint64(0)
        for left in range(np.uint64(low), np.uint64(high)):
            factor = x[row, left]
            for right in range(width - left):
                out[row, place + right] = factor * x[row, left + right]
            place += width - left


@inlined
def _add_times(gradient: np.ndarray, packed: np.ndarray, coefficients: np.ndarray) -> None:
    """gradient += H c"""
    place = 0
    for left in range(len(gradient)):
        for right in range(left, len(gradient)):
            for j in range(gradient.shape[1]):
                gradient[left, j] += packed[place, j] * coefficients[right, j]
            for j in range(gradient.shape[1] if right > left else 0):
                gradient[right, j] += packed[place, j] * coefficients[left, j]
            place += 1


@inlined
def _moved(slope: np.ndarray, curvature: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """The slopes, to first order, once eta falls by so much. They overwrite `fall`."""
    for row in range(len(slope)):
        for j in range(slope.shape[1]):
            fall[row, j] = slope[row, j] - curvature[row, j] * fall[row, j]
    return fall


@inlined
def _by_column(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
    """rows[:, start:stop], transposed."""
    columns = np.empty((stop - start, len(rows)))
    for place in range(len(columns)):
        for j in range(len(rows)):
            columns[place, j] = rows[j, start + place]
    return columns


@inlined
def _column_products(columns: np.ndarray, off_diagonal: float, like: np.ndarray) -> np.ndarray:
    """Each column's packed outer product, in the precision of `like`."""
    size, place = len(columns), 0
    products = np.empty((size * (size + 1) // 2, columns.shape[1]), like.dtype)
    for left in range(size):
        for right in range(left, size):
            factor = 1.0 if left == right else off_diagonal
            for j in range(columns.shape[1]):
                products[place, j] = factor * columns[left, j] * columns[right, j]
            place += 1
    return products


def loss_pass(
    y: Matrix,
    weight: Matrix,
    x: Matrix,
    offset: Matrix,
    offset_variance: Matrix,
    parameters: Matrix,
    covariance: Rounded,
    k: Count,
    rule: Matrix,
    derive: Flag,
    slopes: Filled,
    curvatures: Filled,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """eta = offset + x c, with variance b' covariance b, b being the last k of the coefficients c.

    A row of `parameters` holds a response's c, then its w extra parameters.
    Returns the losses' sums, which have room for two derivatives in each extra;
    with `derive`, their gradient and packed Hessian in c; and every cell's slope and curvature,
    if those arguments have rows. Responses are the last axis of each.

    The variance adds sum_i curvature_i covariance_i b to the gradient. With c zero but for b, that
    is H c less x' (curvature x c), which spares a product as large as the Hessian's.
    """
    (n, m), width = y.shape, x.shape[1]
    coefficients = _by_column(parameters, 0, width)
    forms = _column_products(coefficients[width - k :], 2.0, covariance)
    of_factors = coefficients.copy()
    of_factors[: width - k] = 0.0
    n_products = width * (width + 1) // 2 if derive else 0
    through_variance = derive and covariance.shape[1] > 0
    height = min(_TILE_CELLS // max(m, 1), max(_TILE_PRODUCTS // max(n_products, 1), 2 * m))
    height = n if n <= _ONE_TILE_ROWS else min(max(height, _FEWEST_ROWS), n)
    run = m * max(_RUN_CELLS // max(m, 1), 1)
    keep, variances = len(slopes) > 0, np.zeros((height, m))
    if not keep:
        slopes, curvatures = np.empty((height, m)), np.empty((height, m))
    gradient, gradient_part = np.zeros((width, m)), np.empty((width, m))
    # The Hessian's corner, which is the factors', comes apart from its first lines.
    n_corner = len(forms) if derive else 0
    n_first = n_products - n_corner
    packed = np.empty((n_products, m)) if n else np.zeros((n_products, m))
    products, first_part = np.empty((height, n_first)), np.empty((n_first, m))
    pairs = np.empty((height, n_corner), covariance.dtype)
    corner, rounded = np.empty((n_corner, m), pairs.dtype), np.zeros((height, m), pairs.dtype)
    working = np.empty((height if through_variance else 0, m))
    n_extras = max(parameters.shape[1] - width, 1)
    totals, is_alike = np.zeros((1 + 2 * n_extras, m)), len(covariance) < n
    common = np.dot(covariance, forms) if is_alike and k else rounded[:1]
    if m == 0 or n == 0:
        return totals, gradient, packed, slopes, curvatures

    sums, work = np.zeros((len(totals), run)), np.empty((_WORK_ROWS, run))
    ones, inverse, extras = np.empty(run), np.empty(run), np.zeros((n_extras, run))
    for place in range(parameters.shape[1] - width):
        for j in range(run):
            extras[place, j] = parameters[j % m, width + place]
    for j in range(run):
        ones[j], inverse[j] = 1.0, exp(-extras[0, j])

    for low in range(0, n, height):
        high, place = min(low + height, n), low if keep else 0
        rows = high - low
        slope, curvature = slopes[place : place + rows], curvatures[place : place + rows]
        np.dot(x[low:high], coefficients, slope)
        if offset.shape[1] == m:
            _add(slope, offset[low:high])
        elif offset.size:
            for row in range(rows):
                shift = offset[low + row, 0]
                for j in range(m):
                    slope[row, j] += shift
        if k and is_alike:
            for row in range(rows):
                _copy(variances[row:], common)
        elif k:
            _copy(variances, np.dot(covariance[low:high], forms, rounded[:rows]))
        elif offset_variance.size:
            variances.fill(0.0)
        if offset_variance.size:
            _add(variances[:rows], offset_variance[low:high])

        for start in range(0, rows * m, run):
            eta, bend = _run(slope, start, run), _run(curvature, start, run)
            variance, seen = _run(variances, start, run), _run(y, low * m + start, run)
            prior = _run(weight, low * m + start, run) if weight.size else ones
            _pointwise(Cells(eta, variance, seen, prior, extras, inverse, rule, bend, sums, work))

        if derive:
            _pair_products(x[low:high], 0, width - k, products)
            if n_first:
                np.dot(products[:rows].T, curvature, first_part if low else packed[:n_first])
            if low:
                _add(packed[:n_first], first_part)
            if through_variance:
                _pair_products(x[low:high], width - k, width, pairs)
                for row in range(rows):
                    _add(pairs[row : row + 1], covariance[0 if is_alike else low + row :])
                np.dot(pairs[:rows].T, _copy(rounded, curvature), corner)
                if low:
                    _add(packed[n_first:], corner)
                else:
                    _copy(packed[n_first:], corner)
                slope = _moved(slope, curvature, np.dot(x[low:high], of_factors, working[:rows]))
            _add(gradient, np.dot(x[low:high].T, slope, gradient_part))
    if through_variance:
        _add_times(gradient, packed, of_factors)
    for which in range(len(totals)):
        for start in range(0, run, m):
            for j in range(m):
                totals[which, j] += sums[which, start + j]
    return totals, gradient, packed, slopes, curvatures


@kernel
def row_pass(
    slope: Matrix,
    curvature: Matrix,
    x: Matrix,
    step: Matrix,
    parameters: Matrix,
    covariance: Rounded,
    k: Count,
    check_fit: Flag,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's gradient and packed curvature in its k factors; with `check_fit`, Pearson's sums.

    If `step` has rows, the slopes first move, to first order, as if it were taken from eta's
    coefficients. The packed curvatures are left empty where they would outnumber the cells'.
    """
    (n, m), width = slope.shape, x.shape[1]
    loadings, step = _by_column(parameters, width - k, width), _by_column(step, 0, width)
    is_narrow = m < covariance.shape[1]
    products = _column_products(loadings[: 0 if is_narrow else k], 1.0, covariance)
    gradient = np.zeros((n, k))
    packed = np.zeros((0 if is_narrow else n, covariance.shape[1]), covariance.dtype)
    height, sums = max(_TILE_CELLS // max(m, 1), _FEWEST_ROWS), np.zeros((2, m))
    work, rounded = np.empty((height, m)), np.empty((height, m), covariance.dtype)
    for low in range(0, n if m else 0, height):
        high = min(low + height, n)
        moved, bend = slope[low:high], curvature[low:high]
        if step.size:
            moved = _moved(moved, bend, np.dot(x[low:high], step, work[: high - low]))
        if k:
            np.dot(moved, loadings.T, gradient[low:high])
        if k and not is_narrow:
            np.dot(_copy(rounded, bend), products.T, packed[low:high])
        if check_fit:
            add_pearson(moved, bend, sums)
    return gradient, packed, sums
