"""Which files reading a path opens. The key and the readers both ask here, so they agree."""

import bz2
import gzip
import lzma
import re
import zlib
from pathlib import Path
from typing import Any

from ghive_lib.errors import InputError

SAS_SIGNATURE = bytes(12) + b"\xc2\xea\x81\x60"
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
_PACKED = r"(\.(gz|bz2|xz))?"
_MATRIX_LABELS = {
    "features": r"(features|genes)\.(tsv|txt|csv)|mtx_rows",
    "barcodes": r"(barcodes|cells|samples)\.(tsv|txt|csv)|mtx_cols",
}
# How each tool ends the name of the file that it writes for a sample; genes before transcripts.
_SAMPLE_FILES = (
    r"ReadsPerGene\.out\.tab",
    r"quant\.genes\.sf",
    r"quant\.sf",
    r"genes\.results",
    r"abundance\.tsv",
)
_COUNT_FILE = re.compile(r'# Program:featureCounts|[^\t,;\r\n]+[\t,;]"?\d+"?[\r\n]')


def open_bytes(path: Path) -> Any:
    """The file's content as a binary stream, decompressed."""
    with path.open("rb") as file:
        start = file.read(8)
    for magic, module in _COMPRESSIONS.items():
        if start.startswith(magic):
            return module.open(path, "rb")
    return path.open("rb")


def first_bytes(path: Path) -> bytes:
    with open_bytes(path) as file:
        try:
            return file.read(512)
        except (EOFError, OSError, zlib.error, lzma.LZMAError):
            return b""  # the reader will meet the damage, and name it


def first_text(path: Path) -> str:
    """The ASCII in the file's first bytes, whatever its encoding."""
    return first_bytes(path).replace(b"\0", b"").decode("ascii", "ignore").lstrip()


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def members(path: Path) -> dict[str, Path]:
    """The files behind `path`, each under the name that matters to reading it."""
    try:
        if path.is_dir():
            return _in_folder(path)
        if path.is_file():
            return _with_companions(path)
        if path.exists():
            raise InputError(f"{path} is a pipe or a device. Save the data to a file first.")
    except PermissionError as error:
        raise InputError(f"{error.filename} cannot be read. Check its permissions.") from None
    raise InputError(f"{path} does not exist. Check the path.")


def _with_companions(path: Path) -> dict[str, Path]:
    if first_text(path).startswith("%%MatrixMarket"):
        return _matrix_market(path)
    if first_bytes(path).startswith(SAS_SIGNATURE):
        for catalog in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
            if catalog.is_file():
                return {"": path, "catalog": catalog}
    return {"": path}


def _matrix_market(path: Path) -> dict[str, Path]:
    return {"matrix": path} | {role: _labels(path, role) for role in _MATRIX_LABELS}


def _labels(matrix: Path, role: str) -> Path:
    """The file beside a Matrix Market file that names its rows or its columns."""
    prefix = re.escape(re.sub(rf"[._-]?(matrix)?\.mtx{_PACKED}$", "", matrix.name))
    beside = sorted(matrix.parent.iterdir())
    for start in (f"{prefix}[._-]?", ""):
        for path in beside:
            if re.fullmatch(f"{start}({_MATRIX_LABELS[role]}){_PACKED}", path.name):
                return path
    raise InputError(
        f"{matrix} is a Matrix Market file, which holds no names, and has no {role}.tsv beside "
        "it. Put features.tsv and barcodes.tsv there, with an id on each line."
    )


def _in_folder(folder: Path) -> dict[str, Path]:
    if is_zarr(folder):
        return _walk(folder)
    if (filtered := folder / "filtered_feature_bc_matrix").is_dir():
        return _in_folder(filtered)
    files = {
        name: path for name, path in _walk(folder, depth=1).items() if not path.name.startswith(".")
    }
    matrices = [path for name, path in files.items() if re.search(rf"\.mtx{_PACKED}$", name)]
    if len(matrices) == 1:
        return _matrix_market(matrices[0])
    if matrices:
        raise InputError(f"{folder} holds several matrices, such as {matrices[0]}. Name one.")
    for ending in _SAMPLE_FILES:
        if found := {n: path for n, path in files.items() if re.search(f"{ending}{_PACKED}$", n)}:
            return found
    if found := {name: path for name, path in files.items() if _COUNT_FILE.match(first_text(path))}:
        return found
    raise InputError(
        f"{folder} is a folder but not a zarr store, a 10x matrix or a set of count files, one "
        "for each sample. Name a file in it."
    )


def _walk(folder: Path, depth: int = 64, above: frozenset[Path] = frozenset()) -> dict[str, Path]:
    """Every file down to `depth` folders below, through symbolic links as readers go."""
    if (real := folder.resolve()) in above:
        raise InputError(f"{folder} is a link to a folder that holds it. Remove the link.")
    files = {}
    for name, path in sorted((path.name, path) for path in folder.iterdir()):
        if path.is_file():
            files[name] = path
        elif path.is_dir() and depth:
            inner = _walk(path, depth - 1, above | {real})
            files |= {f"{name}/{below}": file for below, file in inner.items()}
        elif not path.exists():
            raise InputError(f"{path} is a link to something that is not there. Restore it.")
    return files
