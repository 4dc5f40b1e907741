"""Which rows belong together, and each response's own effect of each cluster."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Groups:
    codes: np.ndarray  # 0, 1, ... for each row

    @classmethod
    def of(cls, labels: np.ndarray, within: "Groups | None" = None) -> Self:
        """A label that recurs in another of the groups `within` names another group."""
        codes = pd.factorize(np.asarray(labels))[0]
        return cls(codes if within is None else pd.factorize(within.codes * len(codes) + codes)[0])

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.codes)

    @property
    def count(self) -> int:
        return len(self.sizes)

    def sums(self, values: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
        """Of (row, ...) values over each group's rows, at a cost linear in the rows."""
        n = len(self.codes)
        entries = np.ones(n) if weight is None else weight
        members = sparse.csc_array((entries, self.codes, np.arange(n + 1)), (self.count, n))
        return (members @ values.reshape(n, values.size // n)).reshape(
            self.count, *values.shape[1:]
        )

    def products(self, values: np.ndarray, design: np.ndarray) -> np.ndarray:
        """Each group's sum of value x, as (response, group, column of the design)."""
        found = np.empty((values.shape[1], self.count, design.shape[1]))
        for place, column in enumerate(design.T):
            found[:, :, place] = self.sums(values, column).T
        return found


class ClusterEffects(NamedTuple):
    """The normal posterior of each effect, as (response, cluster), in the responses' own units."""

    mean: np.ndarray
    variance: np.ndarray
