"""One analysis's inputs, read a block of responses at a time."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Protocol, Self

import numpy as np
import xarray as xr

from ghive_lib.compute.kernels.loss import Loss
from ghive_lib.compute.tiling import EVERYTHING, block_width
from ghive_lib.data.weights import Weights
from ghive_lib.dependence.base import Dependence
from ghive_lib.dependence.kinds import ingested_dependence
from ghive_lib.families.base import Family
from ghive_lib.families.detected import Detected
from ghive_lib.families.detection_curve import DetectionCurve
from ghive_lib.families.mix import Families
from ghive_lib.families.model import GLM
from ghive_lib.glm.block import Block
from ghive_lib.glm.design import Basis

MATRICES = ("y", "trials", "cell_offset")
_HELD_CELLS = 2**22


class Matrix(Protocol):
    """A (sample, response) array that may live on disk. Missing is NaN, or -1 among integers."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> Any: ...

    def __getitem__(self, key: Any, /) -> Any: ...


def read_floats(matrix: Matrix, rows: slice, columns: slice) -> np.ndarray:
    """A private float64 copy of part of a matrix, dense or sparse."""
    part = matrix[rows, columns]
    return np.array(part.toarray() if hasattr(part, "toarray") else part, np.float64, order="C")


def ingested_family(ingest: xr.Dataset) -> Family | Families:
    if "detection_limit" not in ingest:
        return Families.of(ingest).simplest
    return Detected(DetectionCurve(ingest["detection_limit"].values, **ingest.attrs["detection"]))


@dataclass(frozen=True, eq=False)
class Data:
    y: Matrix
    x: np.ndarray
    family: Family | Families  # read it as `families`, or `family_of` a block
    samples: np.ndarray
    responses: np.ndarray
    terms: np.ndarray
    projected: np.ndarray
    offset: np.ndarray | None = None
    cell_offset: Matrix | None = None
    trials: Matrix | None = None
    folds: np.ndarray | None = None
    weights: Weights | None = None
    dependence: Dependence = field(default_factory=Dependence)
    relative_offset: bool = False  # it was estimated from the responses, as size factors are
    sheet: dict[str, np.ndarray] = field(default_factory=dict)  # the unused columns, as text

    @classmethod
    def from_dataset(cls, ingest: xr.Dataset, y: Matrix, **matrices: Any) -> Self:
        sheet = ingest.get("sample_annotation", xr.DataArray([], dims="sample_column")).T
        return cls(
            y=y,
            x=np.ascontiguousarray(ingest["x"].values, np.float64),
            family=ingested_family(ingest),
            samples=ingest["sample"].values.astype(object),
            responses=ingest["response"].values.astype(object),
            terms=ingest["term"].values.astype(object),
            projected=ingest["projected"].values.astype(bool),
            offset=ingest["offset"].values if "offset" in ingest else None,
            folds=ingest["fold"].values if "fold" in ingest else None,
            dependence=ingested_dependence(ingest),
            relative_offset=bool(ingest.attrs.get("relative_offset")),
            sheet={str(column["sample_column"].item()): column.values for column in sheet},
            **matrices,
        )

    def __getstate__(self) -> dict[str, object]:
        return {name: v for name, v in vars(self).items() if name not in ("_held", "families")}

    @cached_property
    def _held(self) -> dict[tuple[Any, ...], Block]:
        return {}

    @cached_property
    def unlabelled(self) -> Self:
        """The same numbers without the names, which would be most of what a worker is sent."""
        return replace(self, samples=self.samples[:0], responses=self.responses[:0], sheet={})

    def weighted(self, weights: Weights) -> Self:
        return replace(self, weights=None if weights.are_equal else weights)

    @property
    def weights_or_equal(self) -> Weights:
        return self.weights or Weights(np.ones(self.n_samples))

    @cached_property
    def families(self) -> Families:
        if isinstance(self.family, Families):
            return self.family
        return Families.alike(self.family, self.n_responses)

    def family_of(self, columns: slice) -> Family:
        return self.families.at(columns.start or 0)

    def depending(self, dependence: Dependence) -> Self:
        return self if dependence is self.dependence else replace(self, dependence=dependence)

    @cached_property
    def is_categorical(self) -> np.ndarray:
        """The variance of an answer follows from its chances, and no answer is an outlier."""
        return self.families.is_ordered | (self.families.takes_trials & (self.trials is None))

    @cached_property
    def can_be_overdispersed(self) -> np.ndarray:
        return ~self.is_categorical & ~self.families.has_dispersion

    @property
    def is_small(self) -> bool:
        """Whether blocks may be kept from one pass to the next."""
        return self.n_samples * self.n_responses <= _HELD_CELLS

    @property
    def n_samples(self) -> int:
        return self.x.shape[0]

    @property
    def n_terms(self) -> int:
        return self.x.shape[1]

    @property
    def n_responses(self) -> int:
        return self.y.shape[1]

    @cached_property
    def basis(self) -> Basis:
        return Basis.of(self.x, self.dependence.weight)

    @property
    def is_tested(self) -> np.ndarray:
        """The terms of interest, or else all."""
        return self.projected | ~self.projected.any()

    def df_arrays(self, df: np.ndarray) -> dict[str, np.ndarray]:
        """`df`; or where terms differ, `cluster_df` and its least among those tested."""
        if df.ndim == 1:
            return {"df": df}
        return {"df": df[:, self.is_tested].min(axis=1), "cluster_df": df}

    def glm(self, family: Family, block: Block, design: np.ndarray, loss: Loss, **more: Any) -> GLM:
        """The block's regression on a design that starts with the basis. `more` are its fields.

        The levels of a large factor are eliminated first, unless anything else ties them together.
        """
        is_sparse = self.dependence.is_independent and family.loss.is_cellwise
        is_sparse &= not family.loss.n_held
        levels = self.basis.levels if is_sparse and more.get("unseen") is None else None
        return GLM(design, block, loss, levels=levels, family=family, **more)

    def blocks(self, columns: slice = EVERYTHING) -> list[slice]:
        """Each is of one family."""
        start, stop, _ = columns.indices(self.n_responses)
        changes = start + 1 + np.flatnonzero(np.diff(self.families.index[columns]))
        edges = {*range(start, stop, block_width(self.n_samples)), *changes.tolist(), stop}
        return [slice(*ends) for ends in pairwise(sorted(edges))]

    def block(
        self, columns: slice, keep: np.ndarray | None = None, unit: np.ndarray | None = None
    ) -> Block:
        """The responses in `columns`, or those of them that `keep` marks, in the given units."""
        name: tuple[Any, ...] = columns.indices(self.n_responses)
        name += tuple(None if each is None else each.tobytes() for each in (keep, unit))
        if (block := self._held.get(name)) is None:
            block = self.read(columns) if keep is None else self.block(columns).columns(keep)
            block = block if unit is None else block.in_units(unit)
            if self.is_small:
                block.y.flags.writeable = False
                self._held[name] = block
        return block

    def trials_in(self, columns: slice, rows: slice = EVERYTHING) -> np.ndarray | None:
        if self.trials is None or not self.family_of(columns).takes_trials:
            return None
        return read_floats(self.trials, rows, columns)

    def read(self, columns: slice, rows: slice = EVERYTHING) -> Block:
        y = read_floats(self.y, rows, columns)
        offset = None if self.offset is None else self.offset[rows, None]
        if self.cell_offset is not None:
            offset = read_floats(self.cell_offset, rows, columns) + (
                0 if offset is None else offset
            )
        offset, variance = self.dependence.offsets(offset, rows, columns)
        block = (
            self.family_of(columns).in_rows(rows).block(y, self.trials_in(columns, rows), offset)
        )
        if self.dependence.weight is not None:
            weight = np.repeat(self.dependence.weight[rows, None], y.shape[1], axis=1)
        elif self.weights is not None and not self.is_categorical[columns].all():
            weight = self.weights.of_outliers(slice(*columns.indices(self.n_responses)))[rows]
            weight *= self.weights.of_samples[rows, None]
        else:
            return replace(block, variance=variance)
        return replace(block, weight=block.weigh(weight), variance=variance)
