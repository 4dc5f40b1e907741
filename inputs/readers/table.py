"""What every reader provides: names, a few whole columns, and the rest in tiles."""

import errno
import importlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType

import numpy as np
import pandas as pd
import pyarrow as pa

from ghive.inputs.limits import check_shape
from ghive.inputs.log import Log
from ghive.inputs.names import tidy
from ghive_lib.errors import InputError


@dataclass(frozen=True)
class Text:
    """A rectangle of cells still to be parsed, row after row."""

    cells: pa.Array
    shape: tuple[int, int]


@dataclass(frozen=True)
class Tile:
    """Cells from table row `row` on, and from the `column`-th of the requested columns on."""

    row: int
    column: int
    values: np.ndarray | Text


class Table(ABC):
    matrix: range | None = None
    """The columns that hold a response matrix, if the format sets them apart."""

    indexed = False
    """Whether the first column is the format's own row labels."""

    point_may_group = False
    """Whether the file hints at a locale that writes a thousand as 1.000."""

    def __init__(self, name: str, columns: Sequence[object], n_rows: int) -> None:
        check_shape(name, n_rows, len(columns))
        if n_rows == 0:
            raise InputError(f"{name} has no rows of data. Check that it is the right file.")
        self.name = name
        self.columns = [tidy(column) for column in columns]
        self.n_rows = n_rows
        self.log = Log()

    @abstractmethod
    def read(self, columns: Sequence[int]) -> list[pd.Series]:
        """Whole columns as the file has them: numbers, text or categories."""

    @abstractmethod
    def tiles(self, columns: np.ndarray, cells: int) -> Iterator[Tile]:
        """Cover the ascending `columns` with tiles of about `cells` cells."""

    def place(self, row: int) -> str:
        """Where a user finds `row` in the file."""
        return f"row {row + 1}"


def as_text(value: object) -> str:
    """A cell as text that parses back to the same number; 7.0 gives "7"."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("cp1252", errors="replace")
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    return str(value)


def import_extra(module: str, extra: str, name: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{name} needs the '{extra}' extra. Install it: pip install 'ghive[{extra}]'"
        ) from None


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a damaged file into one message."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # the disk's or the network's fault, and worth a retry
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{name} cannot be read ({cause}). It may be damaged or cut short: export it again."
        ) from error
