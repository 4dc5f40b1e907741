"""A block of responses, ready for arithmetic."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Cells:
    """`y` is (rows, responses), zero where missing.

    `size` holds binomial trials, or 1 for the other families, and 0 where missing. None means
    all ones, which spares complete data a multiplication.
    """

    y: np.ndarray
    size: np.ndarray | None = None

    def rows(self, index: slice | np.ndarray) -> Self:
        return type(self)(self.y[index], None if self.size is None else self.size[index])

    def columns(self, keep: np.ndarray) -> Self:
        if keep.all():
            return self
        size = None if self.size is None else self.size.compress(keep, axis=1)
        return type(self)(self.y.compress(keep, axis=1), size)

    def in_units(self, unit: np.ndarray) -> Self:
        return self if (unit == 1).all() else type(self)(self.y / unit, self.size)

    def n_observed(self) -> np.ndarray:
        if self.size is None:
            return np.full(self.y.shape[1], len(self.y))
        return np.count_nonzero(self.size, axis=0)

    def weigh(self, values: np.ndarray) -> np.ndarray:
        """Multiply by `size`, in place."""
        if self.size is not None:
            values *= self.size
        return values


def column_sums(values: np.ndarray) -> np.ndarray:
    # Several times faster than sum(axis=0) on narrow tiles.
    return np.ones(len(values)) @ values


def column_dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("im,im->m", left, right)
