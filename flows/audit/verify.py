"""Verify a run or a whole store, optionally by redoing each stage from its stored inputs."""

import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ghive.flows.audit.status import settings_of
from ghive.flows.settings import Execution
from ghive.inputs.identity import describe
from ghive.store.artifacts import Artifact
from ghive.store.keys import Recipe
from ghive.store.layout import Store
from ghive.store.runs import RunRecord, read_runs
from ghive.store.verification import Check, check_run, check_store, differences
from ghive.tasks.job import Job, Workspace
from ghive.tasks.running import run_block, run_stage, task_of
from ghive_lib.errors import InputError


@dataclass(frozen=True)
class _Sandbox(Store):
    """Reads the real store, but keeps its checkpoints elsewhere: verifying changes nothing."""

    elsewhere: Path

    def checkpoints(self, key: str) -> Path:
        return self.elsewhere / key


def verify(store: Store, record: RunRecord | None, *, recompute: bool = False) -> list[Check]:
    checks = check_run(store, record) if record else check_store(store)
    if not checks:
        return [Check("nothing", ["no finished stage is stored, so nothing was checked"])]
    if recompute:
        records = [record] if record else read_runs(store)[0]
        sound = {check.name: check for check in checks if not check.problems}
        for check in sound.values():
            _recompute(check, store, set(sound), records)
        if all(str(check.recomputed).startswith("skipped") for check in sound.values()):
            checks.append(Check("nothing", ["no stage could be recomputed"]))
    return checks


def _recompute(check: Check, store: Store, sound: set[str], records: list[RunRecord]) -> None:
    stored = store.artifact(*check.name.split("/"))
    recipe = stored.recipe
    users = [r for r in records if any(e.recipe.key == recipe.key for e in r.stages)]
    source = _unchanged_source(recipe, users) if recipe.data else None
    if recipe.data and source is None:
        check.recomputed = "skipped: it read a DataFrame, or files that have moved or changed"
        return
    if not sound.issuperset(recipe.inputs.values()):
        check.recomputed = "skipped: one of its inputs is damaged or missing"
        return
    used, same_code = users[-1].settings if users else {}, False
    with tempfile.TemporaryDirectory(prefix="ghive-verify-") as name:
        folder, memory = Path(name), used.get("memory", Execution().memory)
        sandbox, scratch = _Sandbox(store.root, folder), folder / "scratch"
        job = Job(
            recipe, Workspace(sandbox, scratch, memory, used.get("block_size"), source=source)
        )
        try:
            task = task_of(recipe)
            same_code = task.code == recipe.code
            for block in task.blocks(job):
                run_block(job, block)
            fresh = run_stage(job, Artifact(folder / "fresh", recipe.key))
        except Exception as error:
            # Other code need not understand an old stage's inputs; the same code must.
            if same_code or isinstance(error, OSError):
                raise
            check.recomputed = f"skipped: this version cannot redo it ({error!r})"
            return
        check.problems = [f"recomputed, {text}" for text in differences(stored, fresh)]
        identical = stored.manifest["files"] == fresh.manifest["files"]
    check.recomputed = "differs" if check.problems else "identical" if identical else "agrees"
    if not same_code:
        check.recomputed += ", by code that has changed since"


def _unchanged_source(recipe: Recipe, users: list[RunRecord]) -> Execution | None:
    for record in reversed(users):
        with suppress(InputError):
            if describe(settings := settings_of(record))[1] == recipe.data:
                return settings
    return None
