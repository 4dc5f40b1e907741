"""Between cells and the levels of a factor. A row with a negative code has no level."""

import numpy as np

from ghive_lib.kernels.compiler import Indices, Matrix, Vector, kernel

_LANES = 32  # responses at a time, whose sums stay in the cache until they are transposed


@kernel
def add_levels(offset: Matrix, codes: Indices, effects: Matrix) -> np.ndarray:
    """offset + effects[codes]. The offset has a column for each response, one for all, or none."""
    m = effects.shape[1]
    total = np.empty((len(codes), m))
    for row in range(len(codes)):
        if offset.shape[1] == m:
            for j in range(m):
                total[row, j] = offset[row, j]
        else:
            shift = offset[row, 0] if offset.size else 0.0
            for j in range(m):
                total[row, j] = shift
        level = codes[row]
        for j in range(m if level >= 0 else 0):
            total[row, j] += effects[level, j]
    return total


@kernel
def level_sums(cells: Matrix, x: Matrix, codes: Indices, scale: Vector) -> np.ndarray:
    """Each level's sum of cell times x, times its scale, as (response, column of x, level)."""
    m, width, count = cells.shape[1], x.shape[1], len(scale)
    sums, work = np.empty((m, width, count)), np.empty((width, count, _LANES))
    for first in range(0, m, _LANES):
        lanes = min(_LANES, m - first)
        work.fill(0.0)
        for row in range(len(codes)):
            level, source = codes[row], cells[row, first:]
            for column in range(width if level >= 0 else 0):
                factor = x[row, column] * scale[level]
                for lane in range(lanes):
                    work[column, level, lane] += factor * source[lane]
        for column in range(width):
            for lane in range(lanes):
                for level in range(count):
                    sums[first + lane, column, level] = work[column, level, lane]
    return sums
