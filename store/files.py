"""Durable files: atomic replacement, and JSON documents that carry their own checksum."""

import errno
import hashlib
import json
import os
import secrets
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any, TypeVar

from ghive.store.errors import DamageError

_SYNCING_THREADS = 8
Record = TypeVar("Record")


def digest_of(value: Any) -> str:
    """The SHA-256 of a strict-JSON value, whatever the order of its keys."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def content_digest(path: Path) -> str:
    """The SHA-256 of a file; or of a folder, by the names and hashes of its files."""
    if not path.is_dir():
        return file_digest(path)
    files = (file for file in path.rglob("*") if file.is_file())
    return digest_of({file.relative_to(path).as_posix(): file_digest(file) for file in files})


def sync(path: Path) -> None:
    """Make a file's content, or a folder's entries, survive a power cut."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot
            raise
    finally:
        os.close(descriptor)


def sync_tree(folder: Path) -> None:
    """Syncs that wait together share the file system's commits."""
    paths = [*folder.rglob("*"), folder]

    def sync_share(first: int) -> None:
        for path in paths[first::_SYNCING_THREADS]:
            sync(path)

    with ThreadPoolExecutor(_SYNCING_THREADS) as pool:
        list(pool.map(sync_share, range(_SYNCING_THREADS)))


@contextmanager
def drafting(path: Path, draft: Path | None = None) -> Iterator[Path]:
    """Where to write so that a reader of `path` sees the old content or the new, never a part."""
    draft = draft or path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        yield draft
        sync(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def replace_file(path: Path, content: bytes) -> None:
    with drafting(path) as draft:
        draft.write_bytes(content)


def sealed(document: dict[str, Any]) -> bytes:
    return json.dumps({**document, "checksum": digest_of(document)}, indent=1).encode()


def read_sealed(path: Path) -> dict[str, Any]:
    """Read back what `sealed` wrote, or raise DamageError."""
    try:
        return unsealed(path.read_bytes(), path.name)
    except (FileNotFoundError, NotADirectoryError):
        raise DamageError(f"{path.name} is missing") from None


def unsealed(content: bytes, name: str) -> dict[str, Any]:
    with suppress(ValueError):
        document = json.loads(content)
        if isinstance(document, dict) and document.pop("checksum", None) == digest_of(document):
            return document
    raise DamageError(f"{name} does not match its checksum")


def restored(kind: type[Record], document: dict[str, Any]) -> Record:
    """A dataclass from a document that any version wrote.

    A field that has gone since is dropped, and one that is newer gets its default, or else None.
    """
    known = fields(kind)  # type: ignore[arg-type]
    wanted = (
        f.name for f in known if f.name in document or f.default is f.default_factory is MISSING
    )
    return kind(**{name: document.get(name) for name in wanted})


def size_of(path: Path) -> int:
    """Bytes in a file, or in all files under a folder."""
    if not path.is_dir():
        return path.stat().st_size
    return sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
