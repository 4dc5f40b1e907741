"""Starting points for the solver, on a whitened design."""

import numpy as np

from ghive_lib.glm.cells import Cells, column_dots, column_sums
from ghive_lib.glm.design import Basis
from ghive_lib.glm.newton import lengths
from ghive_lib.options import Family

_WIDEST_SWING = 8.0  # of eta about its level: beyond it Newton's method creeps back a unit a step


def level_only(family: Family, cells: Cells, basis: Basis, offset: np.ndarray | None) -> np.ndarray:
    """Finite coefficients near the fit of an intercept and nothing else."""
    total = column_sums(cells.y)
    size = len(cells.y) if cells.size is None else column_sums(cells.size)
    if family == "gaussian":
        level = total / np.maximum(size, 1)
    elif family == "binomial":
        level = np.log((total + 0.5) / (size - total + 0.5))
        level -= 0 if offset is None else offset.mean()
    else:
        level = np.log((total + 0.5) / (size + 0.5))
        level -= 0 if offset is None else np.logaddexp.reduce(offset) - np.log(len(offset))
    return np.outer(level, basis.constant)


def by_moments(family: Family, cells: Cells, basis: Basis, offset: np.ndarray | None) -> np.ndarray:
    """The closed forms that hold for normal covariates, which save about two Newton steps.

    They are Fisher's discriminant for a binary response and Stein's identity for a count. A
    response for which they swing eta too far starts from its level alone.
    """
    start = level_only(family, cells, basis, offset)
    if family == "gaussian" or cells.size is not None or offset is not None:
        return start
    n, constant = len(cells.y), basis.constant
    mean = (column_sums(cells.y) + 0.5) / (n + 1)
    slopes = cells.y.T @ basis.matrix / n
    slopes -= np.outer(slopes @ constant, constant)
    explained = column_dots(slopes.T, slopes.T)
    if family == "binomial":
        variance = mean * (1 - mean)
        within = np.maximum(variance - explained, variance / 4)
        shift = (mean - 0.5) * explained / (within * variance)
    else:
        within, shift = mean, -explained / (2 * mean**2)
    change = slopes / within[:, None] + np.outer(shift, constant)
    safe = lengths(change) * lengths(basis.matrix).max() < _WIDEST_SWING
    safe[~safe] = np.abs(change[~safe] @ basis.matrix.T).max(axis=1) < _WIDEST_SWING
    return start + change * safe[:, None]
