"""Bring a pack into a store. It may be a stranger's, so all of it is checked before any is kept."""

import shutil
import zipfile
import zlib
from datetime import datetime
from pathlib import Path, PureWindowsPath
from typing import Any

from ghive.flows import pack
from ghive.flows.audit.recorded import places
from ghive.flows.pack import crate
from ghive.flows.settings import OUTPUTS
from ghive.flows.staging import local_copy
from ghive.inputs.options import SOURCES
from ghive.store.artifacts import Artifact, remove
from ghive.store.errors import DamageError, StoreError
from ghive.store.files import file_digest, sync_tree
from ghive.store.layout import RUN_ID, Store, new_run_id
from ghive.store.runs import RunRecord, read_run, record_from
from ghive.store.urls import redacted
from ghive_lib.errors import InputError
from ghive_lib.wording import quote

_BLOCK = 4096  # what even an empty file takes on a disk
_FLAWS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    RuntimeError,
    ValueError,
    LookupError,
    TypeError,
)


def unpack(store: Store, source: str, most: int) -> dict[str, Any]:
    """Returns the run's id, and the folder of its other files. `most` limits the bytes written."""
    with local_copy(source) as file:
        if not file.is_file():
            raise InputError(f"{source} is not a file. Name one that `ghive pack` wrote.")
        try:
            with zipfile.ZipFile(file) as packed:
                entries = _entries(packed, most)
                with store.working(new_run_id()) as scratch:
                    _extract(packed, entries, draft := scratch / "pack")
                    run, records = _checked(draft)
                    _move_in(store, draft, run, records)
        except (InputError, StoreError):
            raise
        except (*_FLAWS, AttributeError, FileExistsError, NotADirectoryError) as error:
            raise InputError(
                f"{redacted(source)} is damaged, or is not a ghive pack ({error}). Nothing was "
                "unpacked."
            ) from None
    return {"run": run, "folder": str(store.unpacked(run))}


def _entries(packed: zipfile.ZipFile, most: int) -> list[zipfile.ZipInfo]:
    """Reading an entry stops at the size that it states, so those sizes can be trusted."""
    entries = [entry for entry in packed.infolist() if not entry.is_dir()]
    for entry in entries:
        _require_inside(entry.filename)
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is compressed in another way")  # which is read without a bound
    if pack.METADATA not in packed.namelist():
        raise ValueError(f"it has no {pack.METADATA}")
    folders = {folder for entry in entries for folder in Path(entry.filename).parents}
    if (size := sum(max(e.file_size, _BLOCK) for e in entries) + _BLOCK * len(folders)) > most:
        raise InputError(
            f"The pack would take {-(-size // 10**6):,} MB, and --max-size is "
            f"{most // 10**6:,} MB. Raise that if you expect so much."
        )
    return entries


def _require_inside(name: str) -> None:
    parts = name.split("/")
    if {"", ".", ".."} & {*parts} or "\\" in name or PureWindowsPath(name).drive:
        raise ValueError(f"the path {quote(name)} leads out of it")


def _extract(packed: zipfile.ZipFile, entries: list[zipfile.ZipInfo], folder: Path) -> None:
    """As plain files, whatever links or permissions the entries ask for."""
    for entry in entries:
        (path := folder / entry.filename).parent.mkdir(parents=True, exist_ok=True)
        with packed.open(entry) as content, path.open("xb") as file:
            shutil.copyfileobj(content, file)


def _checked(folder: Path) -> tuple[str, list[RunRecord]]:
    run, digests = crate.contents((folder / pack.METADATA).read_bytes())
    files = {p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file()}
    for name, digest in digests.items():
        if name not in files or file_digest(folder / name) != digest:
            raise ValueError(f"{quote(name)} is missing, or does not match its hash")
    inner = Store(folder / pack.STORE)
    records = [record_from(p.read_bytes(), p) for p in sorted(inner.root.glob("runs/*.json"))]
    if run not in (record.id for record in records):
        raise ValueError("it has no record of its run")
    known = {pack.METADATA, *digests}
    for record in records:
        _check_record(record, run)
        for artifact in (inner.artifact_of(entry.recipe) for entry in record.stages):
            names = {f"{artifact.path.relative_to(folder).as_posix()}/{n}" for n in artifact.files}
            if not names <= files or artifact.problems() or artifact.recipe.key != artifact.key:
                raise DamageError(
                    f"its {artifact.path.parent.name} stage does not match its hashes"
                )
            known |= names
    if stray := sorted(files - known):
        raise ValueError(f"it does not list {quote(stray[0])}")
    return run, records


def _check_record(record: RunRecord, run: str) -> None:
    """A record must lead no command to a file, a host or a stage beyond the pack."""
    datetime.fromisoformat(record.started).astimezone()
    addresses = {entry.recipe.address for entry in record.stages}
    is_closed = all({*entry.recipe.inputs.values()} <= addresses for entry in record.stages)
    is_local = not record.settings.keys() & {"store", "remote", "config"}
    is_local &= not (record.settings.get("scheduler") or record.settings.get("workers"))
    if not (RUN_ID.fullmatch(record.id) and record.pack == run and is_closed and is_local):
        raise ValueError("a record is not one that `ghive pack` writes")
    named = [*places(record.settings, (*SOURCES, *OUTPUTS)).values()]
    for place in [*named, *(each["path"] for each in (record.outputs or {}).values())]:
        if not isinstance(place, dict):  # a DataFrame's shape
            _require_inside(place)


def _move_in(store: Store, folder: Path, run: str, records: list[RunRecord]) -> None:
    """The records go last, so that a kill leaves no run without its files."""
    inner, scratch = Store(folder / pack.STORE), folder.parent
    with store.lock("store"):  # or gc would take the stages that have no record yet
        held = [read_run(store, r.id) for r in records if store.record_path(r.id).exists()]
        if any(old.keys != new.keys for old in held for new in records if old.id == new.id):
            raise InputError(
                f"The store has another run {run}. Choose another folder with --store."
            )
        for address in {entry.recipe.address for record in records for entry in record.stages}:
            target: Artifact = store.artifact(*address.split("/"))
            target.move_in(inner.artifact(*address.split("/")).path, scratch)
        shutil.rmtree(inner.root)
        sync_tree(folder)
        remove(store.unpacked(run), scratch)
        store.unpacked(run).parent.mkdir(exist_ok=True)
        folder.rename(store.unpacked(run))
        for record in records:
            if record.id not in (old.id for old in held if not old.pack):  # its own run stays
                record.save(store)
