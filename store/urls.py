"""Files at a URL, through fsspec. Credentials are found by its back ends, and never shown."""

import os
import re
import string
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from ghive.store.errors import RemoteError, StoreError
from ghive.store.files import drafting

_EXTRAS = {"s3": "s3", "s3a": "s3", "gs": "gcs", "gcs": "gcs", "http": "http", "https": "http"}
_EXTRAS |= dict.fromkeys(("az", "abfs", "abfss"), "azure")
# With their own settings the clients take minutes to admit an outage.
_CONNECT_SECONDS, _SILENT_SECONDS = 10, 30
_S3_ATTEMPTS = 3  # of botocore's standard mode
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
    kind = _EXTRAS.get(scheme)
    try:
        options = _s3_options() if kind == "s3" else _web_options() if kind == "http" else {}
        system, path = fsspec.url_to_fs(
            url, skip_instance_cache=True, use_listings_cache=False, **options
        )
    except ImportError:
        raise StoreError(
            f"{scheme}:// needs an extra. In the clone: pip install '.[{kind}]'."
        ) from None
    if kind == "s3":
        system.retries = 2  # for a download that breaks off, which botocore does not retry
    return system, _escaped(url) if kind == "http" else path


def _s3_options() -> dict[str, Any]:
    config: dict[str, Any] = {"connect_timeout": _CONNECT_SECONDS, "read_timeout": _SILENT_SECONDS}
    if not {"AWS_MAX_ATTEMPTS", "AWS_RETRY_MODE"} & os.environ.keys():
        config["retries"] = {"mode": "standard", "total_max_attempts": _S3_ATTEMPTS}
    return {"config_kwargs": config | _configured("config_kwargs", "s3", "s3a")}


def _web_options() -> dict[str, Any]:
    """aiohttp would end any download after 300 s, pass over proxies and rewrite a signature."""
    from aiohttp import ClientTimeout

    timeout = ClientTimeout(sock_connect=_CONNECT_SECONDS, sock_read=10 * _SILENT_SECONDS)
    client = {"timeout": timeout, "trust_env": True, "requote_redirect_url": False}
    client |= _configured("client_kwargs", "http", "https")
    return {"encoded": True, "client_kwargs": client}


def _configured(option: str, *protocols: str) -> dict[str, Any]:
    """The user's own value of an option in fsspec's configuration, which ours would replace."""
    from fsspec.config import conf

    return {k: v for name in protocols for k, v in conf.get(name, {}).get(option, {}).items()}


def _escaped(url: str) -> str:
    """The URL with its spaces and accents escaped, and its own escapes left as they are."""
    parts = urlsplit(url)
    path, query = (
        quote(re.sub("%(?![0-9A-Fa-f]{2})", "%25", part), safe=string.punctuation)
        for part in (parts.path, parts.query)
    )
    return parts._replace(path=path, query=query, fragment="").geturl()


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
    with drafting(Path(path), Path(drafts) if drafts else None) as draft:
        for folder in (draft.parent, Path(path).parent):
            folder.mkdir(parents=True, exist_ok=True)
        system.put_file(str(file), str(draft))
