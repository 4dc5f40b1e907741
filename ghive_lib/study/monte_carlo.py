"""Summaries over replicates, each with its Monte Carlo standard error. NaN is left out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Estimate(NamedTuple):
    value: float
    error: float
    replicates: int = 0


def _known(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    return array[~np.isnan(array)]


def mean(values: ArrayLike) -> Estimate:
    known = _known(values)
    if known.size < 2:
        return Estimate(float(known[0]) if known.size else np.nan, np.nan, known.size)
    return Estimate(float(known.mean()), float(known.std(ddof=1) / known.size**0.5), known.size)


def median(values: ArrayLike) -> Estimate:
    """The error is a quarter of the order statistics' 95% interval, whatever the distribution."""
    known = _known(values)
    if known.size < 2:
        return mean(known)
    reach = min(0.5, known.size**-0.5)
    low, middle, high = np.quantile(known, [0.5 - reach, 0.5, 0.5 + reach])
    return Estimate(float(middle), float(high - low) / 4, known.size)


def share(hits: ArrayLike) -> Estimate:
    known = _known(hits)
    return share_of(float(known.mean()), known.size) if known.size else mean(known)


def share_of(value: float, replicates: int) -> Estimate:
    """The error is Agresti and Coull's, so that 8 out of 8 does not read as certain."""
    padded = (value * replicates + 2) / (replicates + 4)
    return Estimate(value, (padded * (1 - padded) / (replicates + 4)) ** 0.5, replicates)


def share_below(first: ArrayLike, second: ArrayLike) -> Estimate:
    """How often `first` is below `second`, over the replicates that have both and no tie."""
    difference = _known(np.subtract(first, second))
    return share(difference[difference != 0] < 0)


def root_mean_square_of_means(batch_means: np.ndarray) -> Estimate:
    """How large the true means of the columns are, from (batch, column) estimates of them.

    Squaring the overall means would count Monte Carlo noise as bias. Products of different
    batches do not, and leaving out one batch at a time gives their error.
    """
    means = batch_means[:, ~np.isnan(batch_means).any(axis=0)].astype(float)
    batches, columns = means.shape
    if batches < 3 or not columns:
        return Estimate(np.nan, np.nan, batches)
    with_others = (means * (means.sum(axis=0) - means)).mean(axis=1)
    square = with_others.sum() / (batches * (batches - 1))
    without_one = (with_others.sum() - 2 * with_others) / ((batches - 1) * (batches - 2))
    error = np.sqrt((batches - 1) * without_one.var())
    low, value, high = np.sqrt(np.maximum([square - error, square, max(square, 0) + error], 0))
    # Near zero the square root is lopsided, and the longer side is the honest one.
    reach = (high - low) / 2 if low > 0 else max(high - value, value)
    return Estimate(float(value), float(reach), batches)
