"""What identifies an ingest: its settings and the content, not the names, of its files."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ghive.inputs.options import IngestOptions, is_frame
from ghive_lib.errors import InputError

_SOURCES = ("table", "samples")
_FRAME_BLOCK_CELLS = 2**22


def describe(options: IngestOptions) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the settings as strict JSON without paths, and a SHA-256 of each input."""
    values = {name: getattr(options, name) for name in IngestOptions.model_fields}
    sources = {name: values.pop(name) for name in _SOURCES}
    params = {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}
    return params, {name: _digest(v) for name, v in sources.items() if v is not None}


def require_readable(path: Path) -> None:
    """Refuse a path that is absent, closed to us, or cannot be read twice."""
    try:
        if path.is_dir():
            if not any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray")):
                raise InputError(f"{path} is a folder but not a zarr store. Name a file in it.")
        elif path.is_file():
            path.open("rb").close()
        elif path.exists():
            raise InputError(f"{path} is a pipe or a device. Save the data to a file first.")
        else:
            raise InputError(f"{path} does not exist. Check the path.")
    except PermissionError:
        raise InputError(f"{path} cannot be read. Check its permissions.") from None


def _digest(source: Any) -> str:
    if is_frame(source):
        parts = _frame_parts(source)
    else:
        require_readable(source)
        if source.is_file():
            return _file_digest(source)
        files = sorted(path for path in source.rglob("*") if path.is_file())
        parts = (f"{f.relative_to(source).as_posix()}\0{_file_digest(f)}".encode() for f in files)
    digest = hashlib.sha256()
    for part in parts:
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return digest.hexdigest()


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _frame_parts(frame: Any) -> Iterator[bytes]:
    import numpy as np

    yield repr((frame.columns.tolist(), list(frame.index.names), frame.index.tolist())).encode()
    by_dtype: dict[Any, list[int]] = {}
    for position, dtype in enumerate(frame.dtypes):
        plain = isinstance(dtype, np.dtype) and dtype.kind in "biuf"
        by_dtype.setdefault(dtype.str if plain else None, []).append(position)
    yield repr(by_dtype).encode()
    for position in by_dtype.pop(None, []):
        column = frame.iloc[:, position]
        levels = list(getattr(column.dtype, "categories", []))
        yield repr((str(column.dtype), levels, column.tolist())).encode()
    step = max(1, _FRAME_BLOCK_CELLS // max(1, len(frame)))
    for positions in by_dtype.values():
        for start in range(0, len(positions), step):
            yield frame.iloc[:, positions[start : start + step]].to_numpy().tobytes("F")
