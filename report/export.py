"""Write a table of results in the format that its file name asks for."""

import gzip
import importlib.util
import math
import os
import re
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ghive_lib.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".xlsx", ".parquet")
_EXCEL_ROWS = 1_048_575
# Spreadsheet programs run a cell that starts so, unless it is simply a signed number.
_FORMULA_START = re.compile(r"(?![-+][\d.]+\Z)(\s*[-+=@]|[\t\r])")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def check_destination(path: Path) -> None:
    """Refuse, before any work is done, a destination that could not be written."""
    if _suffix(path) == ".xlsx" and importlib.util.find_spec("openpyxl") is None:
        raise InputError(f"{path} needs the 'excel' extra. Install it: pip install 'ghive[excel]'")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if not path.parent.is_dir():
        raise InputError(f"The folder of {path} does not exist. Create it, or name another.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"The folder of {path} cannot be written to. Name another.")


def write_table(frame: "pd.DataFrame", path: Path) -> None:
    """Write `frame` without its index. A failure leaves an earlier file at `path` as it was."""
    check_destination(path)
    suffix = _suffix(path)
    if suffix == ".xlsx" and len(frame) > _EXCEL_ROWS:
        raise InputError(
            f"{path} would have {len(frame):,} rows, more than Excel holds. Write .csv or .parquet."
        )
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with temporary.open("wb") as file:
            if suffix == ".parquet":
                frame.to_parquet(file, index=False)
            elif suffix == ".xlsx":
                _write_workbook(frame, file)
            elif suffix.endswith(".gz"):
                with gzip.GzipFile("", "wb", fileobj=file, mtime=0) as packed:
                    _write_text(frame, packed, suffix)
            else:
                _write_text(frame, file, suffix)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _suffix(path: Path) -> str:
    for suffix in _SUFFIXES:
        if path.name.lower().endswith(suffix):
            return suffix
    raise InputError(f"{path} has no known format. End its name in {', '.join(_SUFFIXES)}.")


def _inert(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA_START.match(value) else value


def _write_text(frame: "pd.DataFrame", file: Any, suffix: str) -> None:
    inert = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biuf":
            inert.isetitem(position, frame.iloc[:, position].map(_inert))
    delimiter = "\t" if suffix.startswith(".tsv") else ","
    inert.rename(columns=_inert).to_csv(file, sep=delimiter, index=False, lineterminator="\n")


def _write_workbook(frame: "pd.DataFrame", file: Any) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if isinstance(value, float) and math.isinf(value):
            value = str(value)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", value))
        text.data_type = "s"  # or "=..." would be stored as a formula
        return text

    sheet.append([cell(name) for name in frame.columns])
    for row in frame.astype(object).where(frame.notna(), None).itertuples(index=False):
        sheet.append([cell(value) for value in row])
    book.save(file)
