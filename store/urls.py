"""Files at a URL, through fsspec. Credentials are found by its back ends, and never shown."""

import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ghive.store.errors import RemoteError, StoreError
from ghive.store.files import sync

_EXTRAS = {"s3": "s3", "s3a": "s3", "gs": "gcs", "gcs": "gcs", "http": "http", "https": "http"}
_EXTRAS |= dict.fromkeys(("az", "abfs", "abfss"), "azure")
# With its own settings the S3 client takes minutes to admit an outage.
_S3 = {"connect_timeout": 10, "read_timeout": 30, "retries": {"total_max_attempts": 1}}
_SECRET_NAME = re.compile(r"(AWS|AZURE|FSSPEC)_.*(KEY|SECRET|TOKEN|PASSWORD|CONNECTION).*")


def is_url(value: object) -> bool:
    return isinstance(value, str) and re.match(r"[a-zA-Z][\w+]+://", value) is not None


def is_web(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def file_name(url: str) -> str:
    """The last part of a URL, whose suffix tells its format."""
    name = Path(unquote(re.split(r"[?#]", url)[0]) if is_web(url) else url).name
    return "data" if name in ("", "..") else name


def redacted(text: str) -> str:
    """Text without the passwords and signatures of its URLs, or the environment's keys."""
    text = re.sub(r"(?<!abfs:)(?<!abfss:)//[^/\s]*@", "//", text)  # Azure's is a container
    text = re.sub(r"(://[^\s?]*)\?[^\s'\"]*", r"\1", text)
    for name, value in os.environ.items():
        if len(value) >= 12 and _SECRET_NAME.fullmatch(name):
            text = text.replace(value, "***")
    return text


def locate(url: str) -> tuple[Any, str]:
    """The file system of a URL or a folder, and the path within it. Nothing is contacted."""
    import fsspec

    scheme = url.partition("://")[0] if is_url(url) else "file"
    if scheme not in (*_EXTRAS, "file"):
        raise StoreError(
            f"{redacted(url)} is not a kind of URL that ghive knows. Use s3://, gs://, az://, "
            "https:// or a path."
        )
    if not is_web(url) and is_url(url) and re.search(r"\?|//[^/]*:[^/]*@", url):
        raise StoreError(
            f"Take the password or signature out of {redacted(url)}. Credentials come from the "
            "environment, or from the provider's own files."
        )
    options: dict[str, Any] = {"config_kwargs": _S3} if _EXTRAS.get(scheme) == "s3" else {}
    try:
        system, path = fsspec.url_to_fs(
            url, skip_instance_cache=True, use_listings_cache=False, **options
        )
    except ImportError:
        raise StoreError(f"{scheme}:// needs: pip install 'ghive[{_EXTRAS[scheme]}]'.") from None
    if options:
        system.retries = 3
    return system, path


@contextmanager
def reaching(url: str) -> Iterator[None]:
    """Each back end has errors of its own, whose text and traceback may hold a credential."""
    try:
        yield
    except (StoreError, RemoteError):
        raise
    except Exception as error:
        reason = redacted(f"{type(error).__name__}: {error}".replace(url, redacted(url)))
        raise RemoteError(f"{redacted(url)} cannot be used ({reason})") from None


def put(system: Any, file: Path, path: str, drafts: str | None = None) -> None:
    """Upload so that a reader sees the old content or the new, as an object store does itself."""
    if "file" not in system.protocol:
        system.put_file(str(file), path)
        return
    target = Path(path)
    draft = Path(drafts or target.parent / f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        for folder in (draft.parent, target.parent):
            folder.mkdir(parents=True, exist_ok=True)
        system.put_file(str(file), str(draft))
        sync(draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
