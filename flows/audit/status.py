"""What a run would reuse and what it would compute, and why."""

from collections.abc import Sequence
from typing import Any

from ghive.flows import ANALYSIS
from ghive.store.keys import Recipe
from ghive.store.layout import Store
from ghive.store.remote import name_of
from ghive.store.runs import RunRecord, read_runs


def forecast(store: Store, recipes: Sequence[Recipe], baseline: RunRecord | None) -> dict[str, Any]:
    """Reasons are given against `baseline`, or else against the most similar recorded run."""
    baseline = baseline or _most_similar(store, recipes)
    stages = []
    for recipe in recipes:
        artifact = store.artifact_of(recipe)
        problems = artifact.problems()
        reasons = []
        if problems and store.remote and store.remote.has(name_of(artifact)):
            problems, reasons = [], ["from the remote"]
        elif problems:
            reasons = [f"damaged: {problems[0]}"] if artifact.exists() else _why(recipe, baseline)
            if saved := len(list(store.checkpoints(recipe.key).glob("*"))):
                reasons.append(f"resumes from {saved} saved part{'s' * (saved > 1)}")
        action = "compute" if problems else "reuse"
        stages.append(
            {"stage": recipe.stage, "key": recipe.key, "action": action, "reasons": reasons}
        )
    return {"compared_with": baseline.id if baseline else None, "stages": stages}


def _why(recipe: Recipe, baseline: RunRecord | None) -> list[str]:
    entries = [e for e in (baseline.stages if baseline else []) if e.recipe.stage == recipe.stage]
    if not entries:
        return ["never computed"]
    if entries[0].recipe.key != recipe.key:
        return recipe.changes_since(entries[0].recipe)
    return ["not finished yet" if entries[0].state == "pending" else "its artifact was deleted"]


def _most_similar(store: Store, recipes: Sequence[Recipe]) -> RunRecord | None:
    planned = {recipe.stage: recipe for recipe in recipes}

    def likeness(record: RunRecord) -> tuple[int, int, str]:
        pairs = [
            (e.recipe, planned[e.recipe.stage]) for e in record.stages if e.recipe.stage in planned
        ]
        same_keys = sum(old.key == new.key for old, new in pairs)
        return same_keys, sum(old.params == new.params for old, new in pairs), record.started

    return max((r for r in read_runs(store)[0] if r.flow == ANALYSIS), key=likeness, default=None)
