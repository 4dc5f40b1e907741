"""What can be told about each response before fitting it."""

import numpy as np

from ghive_lib import status
from ghive_lib.glm.cells import Cells, column_dots, column_sums
from ghive_lib.glm.design import grams
from ghive_lib.options import Family


def screen(family: Family, cells: Cells, design: np.ndarray) -> np.ndarray:
    """`constant`, `not_estimable` (its observed rows cannot carry the design) or `ok`."""
    verdict = status.all_ok(cells.y.shape[1])
    if cells.size is None:
        verdict[(cells.y == cells.y[0]).all(axis=0)] = status.CONSTANT
        return verdict

    observed = cells.size > 0
    n_observed = observed.sum(axis=0)
    partial = n_observed < len(observed)
    spectrum = np.linalg.eigvalsh(grams(design, observed[:, partial].astype(float)))
    verdict[np.flatnonzero(partial)[spectrum[:, 0] <= 1e-11 * spectrum[:, -1]]] = (
        status.NOT_ESTIMABLE
    )
    lowest = np.where(observed, cells.y, np.inf).min(axis=0)
    constant = lowest == np.where(observed, cells.y, -np.inf).max(axis=0)
    if family == "binomial":  # equal successes out of unequal trials do vary
        constant = ~cells.y.any(axis=0) | (cells.y == cells.size).all(axis=0)
    verdict[constant] = status.CONSTANT
    verdict[n_observed <= design.shape[1]] = status.NOT_ESTIMABLE
    return verdict


def count_events(family: Family, cells: Cells) -> np.ndarray:
    """Rows with a non-zero count, or with the rarer of the two outcomes."""
    if family == "gaussian":
        return cells.n_observed()
    events = np.count_nonzero(cells.y, axis=0)
    if family != "binomial":
        return events
    if cells.size is None:
        return np.minimum(events, len(cells.y) - events)
    return np.minimum(events, (cells.y < cells.size).sum(axis=0))


def spread_of(family: Family, cells: Cells) -> np.ndarray:
    """The unit to fit in: a Gaussian response's SD, so that tolerances mean the same for all."""
    if family != "gaussian":
        return np.ones(cells.y.shape[1])
    n_observed = np.maximum(cells.n_observed(), 1)
    centred = cells.weigh(cells.y - column_sums(cells.y) / n_observed)
    sd = np.sqrt(column_dots(centred, centred) / n_observed)
    return np.where(sd > 0, sd, 1.0)


def scatter(values: np.ndarray, where: np.ndarray, fill: object = np.nan) -> np.ndarray:
    """Put the rows of `values` where the mask is true, and `fill` elsewhere."""
    whole = np.full((len(where), *values.shape[1:]), fill, dtype=values.dtype)
    whole[where] = values
    return whole
