"""Tables with typed columns that are held whole: DataFrames, SAS and Stata files."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ghive.inputs.readers.table import Table, Text, Tile, as_text
from ghive_lib.errors import InputError
from ghive_lib.tiling import spans

# pandas decodes the all-zero bytes of an IBM float as this, the format's smallest magnitude.
_XPT_ZERO = 16.0**-65
_XPT_CARD = 80


class FrameTable(Table):
    def __init__(self, name: str, frame: pd.DataFrame) -> None:
        if frame.columns.nlevels > 1:
            raise InputError(f"{name} has several levels of column names. Flatten them to one.")
        # An unnamed 0, 1, 2, ... is a position, and samples are never joined by position.
        index = frame.index
        self.indexed = index.names != [None] or not index.equals(pd.RangeIndex(len(frame)))
        self._labels = index.to_frame(index=False)
        self._first = index.nlevels if self.indexed else 0
        self._frame = frame
        labels = [as_text(label) for label in index.names][: self._first]
        super().__init__(name, [*labels, *map(as_text, frame.columns)], len(frame))

    def read(self, columns: Sequence[int]) -> list[pd.Series]:
        return [
            self._labels.iloc[:, column]
            if column < self._first
            else self._frame.iloc[:, column - self._first].reset_index(drop=True)
            for column in columns
        ]

    def tiles(self, columns: np.ndarray, cells: int) -> Iterator[Tile]:
        n_labels = int(np.searchsorted(columns, self._first))
        yield from frame_tiles(self._labels.iloc[:, columns[:n_labels]], 0)
        for span in spans(len(columns) - n_labels, cells, self.n_rows):
            part = self._frame.iloc[:, columns[n_labels:][span] - self._first]
            yield from frame_tiles(part, n_labels + span.start)


def is_numeric(dtype: Any) -> bool:
    return dtype.kind in "biuf"


def frame_tiles(frame: pd.DataFrame, column: int) -> Iterator[Tile]:
    """One tile for each run of numeric, or of other, columns."""
    start = 0
    for numeric, run in groupby(frame.dtypes, is_numeric):
        stop = start + len(list(run))
        part = frame.iloc[:, start:stop]
        if numeric:
            yield Tile(0, column + start, part.to_numpy(dtype=float, na_value=np.nan))
        else:
            texts = [as_text(value) for value in part.astype(object).to_numpy().ravel()]
            yield Tile(0, column + start, Text(pa.array(texts, pa.large_string()), part.shape))
        start = stop


def read_xpt(path: Path, encoding: str | None) -> pd.DataFrame:
    with warnings.catch_warnings():
        # pandas warns of wide files, and of the truncation that _xpt_rows refuses.
        warnings.simplefilter("ignore")
        with pd.read_sas(path, format="xport", encoding=encoding, iterator=True) as reader:
            reader.nobs = _xpt_rows(path, reader.record_start, reader.record_length)
            frame = reader.read() if reader.nobs else pd.DataFrame()
    return frame.mask(frame == _XPT_ZERO, 0.0)


def _xpt_rows(path: Path, start: int, row_bytes: int) -> int:
    """Count the rows; pandas takes blank text in the last rows for padding and drops a row."""
    data = path.read_bytes()[start:]
    if b"HEADER RECORD*******MEMBER" in data:
        raise InputError(f"{path} holds several data sets. Export each to a file of its own.")
    rows = -(-len(data.rstrip(b" ")) // row_bytes)
    if len(data) % _XPT_CARD or rows * row_bytes > len(data):
        raise InputError(f"{path} is cut short or damaged. Copy or download it again.")
    return rows


def read_stata(path: Path) -> pd.DataFrame:
    """Value labels become levels in the order of their codes; a 0/1 column keeps its codes."""
    with pd.read_stata(path, iterator=True) as reader:
        codes = reader.read(convert_categoricals=False)
    with pd.read_stata(path, iterator=True) as reader, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frame = reader.read(convert_categoricals=True)
    for name in frame.select_dtypes("category"):
        if codes[name].dropna().isin([0, 1]).all():
            frame[name] = codes[name]
        elif not all(isinstance(level, str) for level in frame[name].cat.categories):
            # A measurement with a label for "refused" is not a set of levels.
            frame[name] = frame[name].astype(object)
    return frame
