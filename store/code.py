"""Fingerprint the source that a module imports, without importing any of it."""

import ast
import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path

# How bytes are stored is governed by the format version and never changes a number.
_EXEMPT = f"{__package__}."
_RESOURCES = (".jinja", ".css", ".js")
_DEFINITION = re.compile(rb"\n(@|def |class )")


@cache
def fingerprint(module: str, packages: tuple[str, ...]) -> dict[str, str]:
    """A hash for each module and template of `packages` that `module` can reach.

    Cached, because a process goes on running the code it loaded, whatever is edited later.
    """
    hashes: dict[str, str] = {}
    seen: set[tuple[str, bool]] = set()
    pending = [(module, True)]
    while pending:
        name, used = entry = pending.pop()
        if (
            entry in seen
            or name.partition(".")[0] not in packages
            or f"{name}.".startswith(_EXEMPT)
        ):
            continue
        seen.add(entry)
        if (path := _source_of(name)) is None:
            continue
        hashes[name] = _hash(path)
        package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        for resource in _resources(path.parent):
            hashes[f"{package}/{resource.relative_to(path.parent).as_posix()}"] = _hash(resource)
        pending += [(found, True) for found in _imports(path, package, used, packages)]
        # Python runs the packages above a module too, but not the bodies of their functions.
        pending.append((name.rpartition(".")[0], False))
    return dict(sorted(hashes.items()))


@cache
def _source_of(name: str) -> Path | None:
    parent, _, last = name.rpartition(".")
    if "." not in parent:
        # Only the import system knows where an editable install keeps these.
        spec = find_spec(name)
        return Path(spec.origin) if spec and spec.origin else None
    above = _source_of(parent)
    if above is None or above.name != "__init__.py":
        return None
    # Compare names, since a file system that ignores case would take the class Data for data.py.
    entries = _entries(above.parent)
    if last in entries and (above.parent / last / "__init__.py").is_file():
        return above.parent / last / "__init__.py"
    return above.parent / f"{last}.py" if f"{last}.py" in entries else None


@cache
def _entries(folder: Path) -> set[str]:
    return {entry.name for entry in folder.iterdir()}


@cache
def _hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]


@cache
def _resources(folder: Path) -> list[Path]:
    """A package's templates, in its own folder or in folders that are not packages."""
    files = list(folder.iterdir())
    for inner in files.copy():
        if inner.is_dir() and inner.name != "__pycache__" and not (inner / "__init__.py").exists():
            files += inner.rglob("*")
    return [file for file in files if file.suffix in _RESOURCES]


@cache
def _imports(path: Path, package: str, used: bool, ours: tuple[str, ...]) -> list[str]:
    # A lazy package names what it hands out under TYPE_CHECKING; elsewhere that is only types.
    typing_too = used and path.name == "__init__.py"
    names = []
    for node in _statements(_parsed_head(path.read_bytes()), used, typing_too):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            if base.partition(".")[0] in ours:
                inner = [f"{base}.{alias.name}" for alias in node.names]
                names += [name if _source_of(name) else base for name in inner]
    return names


def _parsed_head(source: bytes) -> ast.Module:
    """Parsing is slow, so the definitions after the last word "import" are left out."""
    if rest := _DEFINITION.search(source, source.rfind(b"import")):
        with suppress(SyntaxError):  # the cut fell inside a string, or after a decorator
            return ast.parse(source[: rest.start()])
    return ast.parse(source)


def _statements(node: ast.AST, functions_too: bool, typing_too: bool) -> Iterator[ast.AST]:
    yield node
    if isinstance(node, ast.FunctionDef) and not functions_too:
        return
    for_types = isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"
    for field in ("body", "orelse", "finalbody", "handlers", "cases"):
        if field == "body" and for_types and not typing_too:
            continue
        for child in getattr(node, field, ()):
            yield from _statements(child, functions_too, typing_too)
