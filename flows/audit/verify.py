"""Verify a run or a whole store, optionally by redoing each stage from its stored inputs."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

from ghive.flows.audit.status import settings_of
from ghive.flows.settings import Execution
from ghive.inputs.identity import describe
from ghive.store.artifacts import Artifact
from ghive.store.code import fingerprint
from ghive.store.errors import StoreError
from ghive.store.keys import Recipe
from ghive.store.layout import Store
from ghive.store.runs import RunRecord, read_runs
from ghive.store.verification import Check, check_run, check_store, differences
from ghive.tasks.job import Job, Workspace
from ghive.tasks.running import blocks_of, run_block, run_stage
from ghive_lib.errors import InputError


@dataclass(frozen=True)
class _Sandbox(Store):
    """Reads the real store, but keeps its checkpoints elsewhere: verifying changes nothing."""

    elsewhere: Path

    def checkpoints(self, key: str) -> Path:
        return self.elsewhere / key


def verify(store: Store, record: RunRecord | None, *, recompute: bool = False) -> list[Check]:
    checks = check_run(store, record) if record else check_store(store)
    if recompute:
        records = [record] if record else read_runs(store)[0]
        sound = {check.name for check in checks if not check.problems}
        for check in checks:
            if not check.problems:
                _recompute(check, store, sound, records)
    return checks


def _recompute(check: Check, store: Store, sound: set[str], records: list[RunRecord]) -> None:
    stored = store.artifact(*check.name.split("/"))
    recipe = stored.recipe
    users = [r for r in records if any(e.recipe.key == recipe.key for e in r.stages)]
    source = _unchanged_source(recipe, users) if recipe.data else None
    if recipe.data and source is None:
        check.recomputed = "skipped: the files it read have moved or changed"
        return
    if not sound.issuperset(recipe.inputs.values()):
        check.recomputed = "skipped: one of its inputs is damaged or missing"
        return
    with tempfile.TemporaryDirectory(prefix="ghive-verify-") as name:
        folder = Path(name)
        workspace = Workspace(_Sandbox(store.root, folder), folder / "scratch", source=source)
        if users:
            workspace.memory = users[-1].settings.get("memory", Execution().memory)
            workspace.block_size = users[-1].settings.get("block_size")
        job = Job(recipe, workspace)
        try:
            for block in blocks_of(job):
                run_block(job, block)
            fresh = run_stage(job, Artifact(folder / "fresh", recipe.key))
        except Exception as error:
            # Other code need not understand an old stage's inputs; the same code must.
            if not isinstance(error, StoreError) and fingerprint(recipe.module) == recipe.code:
                raise
            check.recomputed = f"skipped: this version cannot redo it ({error})"
            return
        check.problems = [f"recomputed, {text}" for text in differences(stored, fresh)]
        identical = stored.manifest["files"] == fresh.manifest["files"]
    check.recomputed = "differs" if check.problems else "identical" if identical else "agrees"
    if fingerprint(recipe.module) != recipe.code:
        check.recomputed += ", by code that has changed since"


def _unchanged_source(recipe: Recipe, users: list[RunRecord]) -> Execution | None:
    for record in reversed(users):
        try:
            settings = settings_of(record)
            if describe(settings)[1] == recipe.data:
                return settings
        except InputError:
            continue
    return None
