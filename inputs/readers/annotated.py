"""A matrix on disk with labelled sides and columns that describe its rows."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ghive.inputs.readers.table import Table, Tile, as_text
from ghive_lib.errors import InputError
from ghive_lib.tiling import spans
from ghive_lib.wording import quote, suggestion

# Numeric tiles over the given columns of the matrix, of about the given number of cells.
Blocks = Callable[[np.ndarray, int], Iterator[Tile]]


class AnnotatedTable(Table):
    """Its columns are the annotations, ids first if there are any, and then the matrix."""

    def __init__(
        self,
        name: str,
        annotations: list[tuple[str, Callable[[], pd.Series]]],
        labels: Sequence[object],
        n_rows: int,
        blocks: Blocks,
    ) -> None:
        super().__init__(
            name, [*(title for title, _ in annotations), *map(as_text, labels)], n_rows
        )
        self.matrix = range(len(annotations), len(self.columns))
        self._annotations = [load for _, load in annotations]
        self._blocks = blocks

    def read(self, columns: Sequence[int]) -> list[pd.Series]:
        first = len(self._annotations)
        inside = sorted({column for column in columns if column >= first})
        values = np.empty((self.n_rows, len(inside)))
        for tile in self.tiles(np.array(inside), 2**20) if inside else ():
            assert isinstance(tile.values, np.ndarray)
            height, width = tile.values.shape
            values[tile.row : tile.row + height, tile.column : tile.column + width] = tile.values
        return [
            self._annotations[column]()
            if column < first
            else pd.Series(values[:, inside.index(column)])
            for column in columns
        ]

    def tiles(self, columns: np.ndarray, cells: int) -> Iterator[Tile]:
        return self._blocks(columns - len(self._annotations), cells)


def dense_blocks(array: Any, chunks: Sequence[int] | None) -> Blocks:
    """Read whole chunks of `array`, so that none is decompressed twice."""
    n_rows, n_columns = array.shape
    height, width = chunks or (1, n_columns)

    def blocks(columns: np.ndarray, cells: int) -> Iterator[Tile]:
        across = width * max(1, cells // (height * width))
        down = height * max(1, cells // (height * min(across, n_columns)))
        if height * width > 64 * cells:
            down = max(1, 64 * cells // width)
        for left in range(0, n_columns, across):
            start, stop = np.searchsorted(columns, [left, left + across])
            wanted = columns[start:stop] - left
            for top in range(0, n_rows if len(wanted) else 0, down):
                block = np.asarray(array[top : top + down, left : left + across])
                for span in spans(len(block), cells, len(wanted)):
                    yield Tile(top + span.start, int(start), block[span][:, wanted])

    return blocks


def choose_layer(name: str, layer: str | None, layers: list[str], usual: Sequence[str]) -> str:
    if layer is None:
        chosen = [each for each in usual if each in layers] or layers
        if len(chosen) == 1:
            return chosen[0]
        raise InputError(
            f"{name} has no single matrix to use. Name one with --layer. {suggestion('', layers)}"
        )
    if layer not in layers:
        raise InputError(f"{name} has no --layer {quote(layer)}. {suggestion(layer, layers)}")
    return layer


def require_numeric(name: str, layer: str, dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"{name}: {quote(layer)} holds no numbers. Name another with --layer.")
