"""One analysis's inputs, read a block of responses at a time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import xarray as xr

from ghive_lib.glm.cells import Cells
from ghive_lib.glm.design import Basis
from ghive_lib.options import Family
from ghive_lib.tiling import EVERYTHING, block_width, spans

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


@dataclass(frozen=True, eq=False)
class Data:
    y: Matrix
    x: np.ndarray
    family: Family
    samples: np.ndarray
    responses: np.ndarray
    terms: np.ndarray
    projected: np.ndarray
    offset: np.ndarray | None = None
    trials: Matrix | None = None
    folds: np.ndarray | None = None

    @classmethod
    def from_dataset(cls, ingest: xr.Dataset, y: Matrix, trials: Matrix | None = None) -> Self:
        return cls(
            y=y,
            x=np.ascontiguousarray(ingest["x"].values, np.float64),
            family=ingest.attrs["family"],
            samples=ingest["sample"].values.astype(object),
            responses=ingest["response"].values.astype(object),
            terms=ingest["term"].values.astype(object),
            projected=ingest["projected"].values.astype(bool),
            offset=ingest["offset"].values if "offset" in ingest else None,
            trials=trials,
            folds=ingest["fold"].values if "fold" in ingest else None,
        )

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_held"}

    @cached_property
    def _held(self) -> dict[tuple[int, int, int], Cells]:
        return {}

    @cached_property
    def unlabelled(self) -> Self:
        """The same numbers without the names, which would be most of what a worker is sent."""
        return replace(self, samples=self.samples[:0], responses=self.responses[:0])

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
        return Basis.of(self.x)

    @property
    def link_offset(self) -> np.ndarray | None:
        """The offset still to be added to eta: a Gaussian one is taken from y as it is read."""
        return None if self.family == "gaussian" else self.offset

    def blocks(self, columns: slice = EVERYTHING) -> list[slice]:
        start, stop, _ = columns.indices(self.n_responses)
        return spans(stop, block_width(self.n_samples), start=start)

    def cells(self, columns: slice, rows: slice = EVERYTHING) -> Cells:
        if not self.is_small or rows != EVERYTHING:
            return self._read(columns, rows)
        span = columns.indices(self.n_responses)
        if span not in self._held:
            cells = self._held[span] = self._read(columns, rows)
            for values in (cells.y, cells.size):
                if values is not None:
                    values.flags.writeable = False
        return self._held[span]

    def _read(self, columns: slice, rows: slice) -> Cells:
        y = read_floats(self.y, rows, columns)
        if self.family != "gaussian" and self.trials is None and y.min(initial=0.0) >= 0:
            return Cells(y)
        missing = np.isnan(y) if self.family == "gaussian" else ~(y >= 0)
        size = None
        if self.trials is not None:
            size = read_floats(self.trials, rows, columns)
            missing |= ~(size > 0)
        if self.family == "gaussian" and self.offset is not None:
            y -= self.offset[rows, None]
        if missing.any():
            size = np.where(missing, 0.0, 1.0 if size is None else size)
            y[missing] = 0.0
        return Cells(y, size)
