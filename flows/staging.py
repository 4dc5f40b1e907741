"""Inputs and outputs that are URLs pass through a temporary folder, so readers see only files."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

from ghive.flows.retries import with_retries
from ghive.flows.settings import OUTPUTS, Execution
from ghive.store.urls import file_name, is_url, is_web, locate, put, reaching, redacted
from ghive_lib.errors import InputError

AnySettings = TypeVar("AnySettings", bound=Execution)


@contextmanager
def staged(settings: AnySettings) -> Iterator[AnySettings]:
    """The settings with local files for URLs. What is written to them is uploaded at the end."""
    with ExitStack() as stack:
        paths = {
            name: stack.enter_context((destination if name in OUTPUTS else _source)(url))
            for name, url in settings.urls.items()
        }
        yield settings.model_copy(update=paths)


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
        if local.is_file():
            with_retries(partial(upload, local, path))
        for file in local.glob("*"):
            with_retries(partial(upload, file, f"{path}/{file.name}"))


@contextmanager
def _source(url: str) -> Iterator[Path]:
    with _stand_in(url) as local:
        if not with_retries(partial(_download, url, local)):
            raise InputError(f"{redacted(url)} does not exist. Check the URL.")
        yield local


def _download(url: str, local: Path) -> bool:
    """A file, or a folder such as a zarr store. A part that cannot be listed or read is an error,
    since zarr would read a missing chunk as fill values."""
    system, root = locate(url)

    def copy(path: str, to: Path, kind: str) -> None:
        if kind != "directory":
            system.get_file(path, str(to))
            return
        to.mkdir(exist_ok=True)
        for entry in system.ls(path, detail=True):
            name = entry["name"].rstrip("/")
            if name != path and (last := name.rpartition("/")[2]) not in (".", ".."):
                copy(name, to / last, "directory" if system.isdir(name) else "file")

    with reaching(url):
        try:
            copy(root, local, "file" if is_web(url) else system.info(root)["type"])
        except FileNotFoundError:
            if local.is_dir():
                raise  # it is being rewritten
            return False
    return True


@contextmanager
def _stand_in(url: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="ghive-") as folder:
        local = Path(folder, file_name(url))
        try:
            yield local
        except InputError as error:
            error.args = (str(error).replace(str(local), redacted(url)),)
            raise
