"""Open a file with the reader that its content calls for, whatever it is named."""

import re
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ghive.inputs.identity import require_readable
from ghive.inputs.options import IngestOptions
from ghive.inputs.readers.anndata import is_anndata, open_anndata
from ghive.inputs.readers.datasets import open_dataset
from ghive.inputs.readers.delimited import DelimitedTable
from ghive.inputs.readers.excel import WorksheetTable
from ghive.inputs.readers.frames import FrameTable, read_stata, read_xpt
from ghive.inputs.readers.parquet import ParquetTable
from ghive.inputs.readers.table import Table, import_extra, reading
from ghive_lib.errors import InputError

_SIGNATURES = {
    b"PAR1": "Parquet",
    b"PK\x03\x04": "Excel",
    b"\x89HDF": "HDF5",
    b"CDF\x01": "netCDF 3",
    b"CDF\x02": "netCDF 3",
    b"HEADER RECORD*******LIB": "SAS XPT",
    b"<stata_dta>": "Stata",
    **{bytes([version, order, 1, 0]): "Stata" for version in range(110, 116) for order in (1, 2)},
}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    bytes(12) + b"\xc2\xea\x81\x60": "a sas7bdat file",
    b"HEADER RECORD*******LIBV8": "a SAS transport file of version 8, not 5",
    b"$FL": "an SPSS file",
    b"ARROW1": "a Feather file",
    b"%PDF": "a PDF",
    b"%%MatrixMarket": "a Matrix Market file",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"version https://git-lfs": "a Git LFS pointer",
}
# How many times its size on disk a file takes while it is loaded whole.
_LOADED_SIZE = 4


def open_table(options: IngestOptions, role: str, memory: int, stack: ExitStack) -> Table:
    """Open the "table" or the "samples" of `options`; `stack` closes it."""
    source = getattr(options, role)
    if isinstance(source, pd.DataFrame):
        return FrameTable(f"The DataFrame given as {role}", source)
    require_readable(source)
    kind = _kind(source)
    layer, sheet, sheet_option = options.layer, options.sheet, "--sheet"
    if role == "samples":
        layer, sheet, sheet_option = None, options.samples_sheet, "--samples-sheet"
    if sheet and kind != "Excel":
        raise InputError(f"{source} is not an Excel workbook. Leave out {sheet_option}.")
    if layer and kind not in ("zarr", "HDF5", "netCDF 3"):
        raise InputError(f"{source} is not an AnnData, zarr or netCDF file. Leave out --layer.")
    if kind in ("SAS XPT", "Stata") and _LOADED_SIZE * source.stat().st_size > memory:
        raise InputError(
            f"{source} is a {kind} file, which is loaded whole, and is too large for the memory "
            "budget. Raise --memory, or save it as Parquet or CSV."
        )
    hints = []
    if role == "samples" or options.samples is None:
        hints = [
            *options.covariates,
            *options.nuisance,
            *re.findall(r"[^\W\d][\w.]*", options.formula or ""),
        ]
    with reading(str(source)):
        match kind:
            case "text":
                return DelimitedTable(source, options.encoding, hints)
            case "Excel":
                return WorksheetTable(source, sheet, sheet_option, hints)
            case "Parquet":
                return ParquetTable(source, stack)
            case "Stata":
                return FrameTable(str(source), read_stata(source))
            case "SAS XPT":
                return FrameTable(str(source), read_xpt(source, options.encoding))
            case _:
                return _open_arrays(source, kind, layer, hints, stack)


def _kind(path: Path) -> str:
    if path.is_dir():
        return "zarr"
    with path.open("rb") as file:
        start = file.read(32)
    unread = next((what for magic, what in _UNREAD.items() if start.startswith(magic)), None)
    kind = next((kind for magic, kind in _SIGNATURES.items() if start.startswith(magic)), "text")
    if kind == "Excel":
        with reading(str(path)), zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                unread = "a zip archive or a spreadsheet of another kind"
    if unread:
        raise InputError(
            f"{path} is {unread}. Give the table as CSV, TSV, .xlsx, Parquet, SAS XPT, Stata, "
            "zarr, netCDF or .h5ad."
        )
    return kind


def _open_arrays(
    path: Path, kind: str, layer: str | None, hints: list[str], stack: ExitStack
) -> Table:
    name = str(path)
    root: Any = None
    how: dict[str, Any] = {"engine": "scipy"}
    if kind == "zarr":
        import zarr

        root, how = zarr.open(path, mode="r"), {"engine": "zarr", "consolidated": False}
        if isinstance(root, zarr.Array):
            raise InputError(
                f"{path} is a bare zarr array, without sample ids. Save it with xarray or anndata."
            )
    elif kind == "HDF5":
        extra = "h5ad" if path.suffix == ".h5ad" else "netcdf"
        root = stack.enter_context(import_extra("h5py", extra, name).File(path, "r"))
        how = {"engine": "h5netcdf"}
    if is_anndata(root):
        return open_anndata(name, root, layer)
    if kind == "HDF5":
        import_extra("h5netcdf", "netcdf", name)
    dataset = stack.enter_context(xr.open_dataset(path, cache=False, **how))
    return open_dataset(name, dataset, layer, hints)
