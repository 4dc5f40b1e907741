"""An order of the random effects in which their equations are cheap to solve.

The effects of one grouping, and of those nested in it, meet only within its clusters, so they make
small diagonal blocks. Any others are few, and make a dense border beside the coefficients. The
grouping that costs least is taken, and the work is linear in its clusters.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ghive_lib.dependence.components import Component
from ghive_lib.dependence.groups import Groups


class Sums(NamedTuple):
    """Weighted sums over the rows. Z is the effects' design by slot, and Z2 its border."""

    blocks: np.ndarray  # of Z'WZ, as (response, block, depth, depth)
    products: np.ndarray  # Z'W (X, Z2), as (response, slot, column)


@dataclass(frozen=True, eq=False)
class Layout:
    """Slots are the blocks, each padded to one depth, and then the border."""

    components: tuple[Component, ...]
    n_blocks: int
    in_block: np.ndarray  # the component of each place in a block
    in_border: np.ndarray  # and of each place in the border
    slots: tuple[np.ndarray, ...]  # of each component's groups

    @classmethod
    def of(cls, components: tuple[Component, ...]) -> Self:
        groupings = (each.groups for each in components if not each.is_slope)
        return min((cls._by(components, each) for each in groupings), key=lambda each: each.cost)

    @classmethod
    def _by(cls, components: tuple[Component, ...], outer: Groups) -> Self:
        parents = [each.groups.within(outer) for each in components]
        ranks = {
            r: pd.Series(parent).groupby(parent).cumcount().to_numpy()
            for r, parent in enumerate(parents)
            if parent is not None
        }
        in_block = np.repeat([*ranks], [rank.max() + 1 for rank in ranks.values()])
        counts = [each.groups.count * (r not in ranks) for r, each in enumerate(components)]
        in_border = np.repeat(np.arange(len(components)), counts)
        slots = (
            outer.count * len(in_block) + np.flatnonzero(in_border == r)
            if parent is None
            else parent * len(in_block) + np.argmax(in_block == r) + ranks[r]
            for r, parent in enumerate(parents)
        )
        return cls(components, outer.count, in_block, in_border, tuple(slots))

    @property
    def depth(self) -> int:
        return len(self.in_block)

    @property
    def n_blocked(self) -> int:
        return self.n_blocks * self.depth

    @property
    def n_slots(self) -> int:
        return self.n_blocked + len(self.in_border)

    @property
    def cost(self) -> int:
        """About the multiplications in one response's step, the coefficients apart."""
        return self.n_slots * (self.depth + len(self.in_border)) ** 2

    @cached_property
    def owner(self) -> np.ndarray:
        """The component of each slot."""
        return np.append(np.tile(self.in_block, self.n_blocks), self.in_border)

    @cached_property
    def membership(self) -> np.ndarray:
        """The same as (slot, component) indicators."""
        return np.eye(len(self.components))[self.owner]

    @cached_property
    def used(self) -> np.ndarray:
        """The slots that are no padding, a component at a time."""
        return np.concatenate(self.slots)

    @property
    def counts(self) -> np.ndarray:
        return np.array([len(each) for each in self.slots])

    @cached_property
    def _of_rows(self) -> list[np.ndarray]:
        return [slots[c.groups.codes] for c, slots in zip(self.components, self.slots, strict=True)]

    def _summing(self, size: int, parts: list[tuple[np.ndarray, np.ndarray]]) -> sparse.csr_array:
        """The (size, row) matrix with each part's values at its places."""
        n = len(self._of_rows[0])
        places, values = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (places, np.tile(np.arange(n), len(parts)))), (size, n))

    def _pairs(
        self, left: np.ndarray, right: np.ndarray, width: int, first: int
    ) -> sparse.csr_array:
        """Sums z_r z_s into (slot of r, place of s), for r in `left` and s in `right`."""
        slots, values = self._of_rows, [each.values for each in self.components]
        parts = [
            (slots[r] * width + (slots[s] - first) % width, values[r] * values[s])
            for r in np.unique(left)
            for s in np.unique(right)
        ]
        return self._summing(len(left) * width, parts)

    @cached_property
    def transposed(self) -> sparse.csr_array:
        """Z', as (slot, row)."""
        values = (each.values for each in self.components)
        return self._summing(self.n_slots, list(zip(self._of_rows, values, strict=True)))

    @cached_property
    def _block_pairs(self) -> sparse.csr_array:
        return self._pairs(self.owner[: self.n_blocked], self.in_block, self.depth, 0)

    @cached_property
    def _border_pairs(self) -> sparse.csr_array:
        return self._pairs(self.owner, self.in_border, len(self.in_border), self.n_blocked)

    def sums(self, weights: np.ndarray, design: np.ndarray) -> Sums:
        """From (row, response) weights."""
        m, width, border = weights.shape[1], design.shape[1], len(self.in_border)
        products = np.zeros((m, self.n_slots, width + border))
        for each, slots in zip(self.components, self.slots, strict=True):
            columns = design * each.values[:, None] if each.is_slope else design
            products[:, slots, :width] = each.groups.products(weights, columns)
        if border:
            products[:, :, width:] = (self._border_pairs @ weights).T.reshape(m, -1, border)
        blocks = (self._block_pairs @ weights).T.reshape(m, self.n_blocks, self.depth, self.depth)
        return Sums(np.ascontiguousarray(blocks), products)

    def in_cells(self, effects: np.ndarray, rows: slice, power: int = 1) -> np.ndarray:
        """sum_j z_ij^power effect_j, as (row, response), from (response, slot) effects."""
        if len(self.components) == 1:
            return np.ascontiguousarray(effects.T).take(self._of_rows[0][rows], axis=0)
        return self._designs[power - 1][rows] @ np.ascontiguousarray(effects.T)

    @cached_property
    def _designs(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        design = self.transposed.T.tocsr()
        return design, design**2
