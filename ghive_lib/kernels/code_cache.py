"""Checksums beside Numba's files, which has none: damaged machine code would crash the process."""

import hashlib
from pathlib import Path


def _files(folder: str, name: str) -> dict[Path, Path]:
    """A kernel's index and code, each with the place of its checksum."""
    return {path: Path(f"{path}.sha256") for path in Path(folder).glob(f"*.{name}-*.nb[ic]")}


def _digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


def drop_unsealed(folder: str, name: str) -> bool:
    """Whether sound files are left."""
    files = _files(folder, name)
    if any(not sum_.exists() or sum_.read_bytes() != _digest(path) for path, sum_ in files.items()):
        for path in files:
            path.unlink(missing_ok=True)
        return False
    return bool(files)


def seal(folder: str, name: str) -> None:
    for path, checksum in _files(folder, name).items():
        checksum.write_bytes(_digest(path))
