"""Inputs and outputs that are URLs pass through a temporary folder, so readers see only files."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from ghive.flows.retries import with_retries
from ghive.flows.settings import OUTPUTS, Execution
from ghive.store.errors import StoreError
from ghive.store.urls import file_name, is_url, is_web, locate, put, reaching, redacted
from ghive_lib.errors import InputError

_MARKS = ("size", "ETag", "etag", "mtime")
AnySettings = TypeVar("AnySettings", bound=Execution)


@contextmanager
def staged(settings: AnySettings) -> Iterator[AnySettings]:
    """The settings with local files for URLs. What is written to them is uploaded at the end."""
    with ExitStack() as stack:

        def stage(name: str, url: str) -> Path:
            return stack.enter_context(destination(url) if name in OUTPUTS else local_copy(url))

        yield settings.model_copy(update=settings.at_urls(stage))


@contextmanager
def destination(target: str) -> Iterator[Path]:
    """Where to write the file or folder that is to end up at this path or URL."""
    if not is_url(target):
        yield Path(target)
        return
    if is_web(target):
        raise InputError(f"{redacted(target)} cannot be written to. Use s3://, gs:// or az://.")
    if file_name(target).lower().endswith(".zarr"):  # a reader would take lost chunks for values
        raise InputError(f"{redacted(target)} is a folder, which cannot be uploaded in one piece.")
    system, path = locate(target)

    def upload(file: Path, to: str) -> None:
        with reaching(target):
            put(system, file, to)

    with _stand_in(target) as local:
        yield local
        for linked in {*local.parent.iterdir()} - {local}:  # the pages that an index leads to
            with_retries(partial(upload, linked, f"{path.rpartition('/')[0]}/{linked.name}"))
        if local.is_file():
            with_retries(partial(upload, local, path))
        for file in local.glob("*"):
            with_retries(partial(upload, file, f"{path}/{file.name}"))


@contextmanager
def local_copy(source: str) -> Iterator[Path]:
    """Where to read the file or folder that is at this path or URL."""
    if not is_url(source):
        yield Path(source)
        return
    with _stand_in(source) as local:
        if not with_retries(partial(_download, source, local)):
            raise InputError(f"{redacted(source)} does not exist. Check the URL.")
        if local.suffix == ".sas7bdat" and not is_web(source):  # its value labels lie beside it
            for name in (f"{local.stem}.sas7bcat", "formats.sas7bcat"):
                beside = f"{source.rpartition('/')[0]}/{name}"
                with_retries(partial(_download, beside, local.with_name(name)))
        yield local


def _download(url: str, local: Path) -> bool:
    """A file, or a folder such as a zarr store. False if there is none."""
    system, root = locate(url)
    shutil.rmtree(local, ignore_errors=True)  # what an earlier try left
    with reaching(url):
        try:
            if is_web(url):  # one request
                system.get_file(root, str(local))
                return True
            before = _versions(system, system.info(root))
        except FileNotFoundError:
            return False
        targets = [local / PurePosixPath(path).relative_to(root.rstrip("/")) for path in before]
        if any(".." in target.relative_to(local).parts for target in targets):
            raise StoreError(f"{url} holds a name that leads out of it.")
        system.get(list(before), [str(target) for target in targets])
        # It came in many requests, which a writer could have fallen between.
        if _versions(system, system.info(root)) != before:
            raise OSError("it changed while it was being downloaded")
    return True


def _versions(system: Any, entry: dict[str, Any]) -> dict[str, list[Any]]:
    """What marks the content of each file. Unlike fsspec's `find`, this passes over no error."""
    if entry["type"] != "directory":
        return {entry["name"]: [entry.get(mark) for mark in _MARKS]}
    name = entry["name"].rstrip("/")
    inner = (each for each in system.ls(name, detail=True) if each["name"].rstrip("/") != name)
    return {path: marks for each in inner for path, marks in _versions(system, each).items()}


@contextmanager
def _stand_in(url: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="ghive-") as folder:
        local = Path(folder, file_name(url))
        try:
            yield local
        except InputError as error:
            error.args = (str(error).replace(str(local), redacted(url)),)
            raise
