"""How two runs differ: settings, data, stages and conclusions."""

from typing import Any

from ghive.flows import ANALYSIS
from ghive.flows.settings import OUTPUT_OPTIONS, OUTPUTS, Execution
from ghive.store.artifacts import Artifact
from ghive.store.keys import differing
from ghive.store.layout import Store
from ghive.store.runs import RunRecord, sound_artifact


def compare_runs(store: Store, a: RunRecord, b: RunRecord) -> dict[str, Any]:
    settings = _changed(a.settings, b.settings)
    for name in (*Execution.model_fields, *OUTPUTS, *OUTPUT_OPTIONS):  # these never change a result
        settings.pop(name, None)
    old, new = ({entry.recipe.stage: entry.recipe for entry in run.stages} for run in (a, b))
    stages = {}
    for stage in {**old, **new} if len(old) >= len(new) else {**new, **old}:
        if stage not in old or stage not in new:
            stages[stage] = [f"only in run {a.id if stage in old else b.id}"]
        elif reasons := new[stage].changes_since(old[stage]):
            stages[stage] = reasons
    conclusions = None
    if all(run.flow == ANALYSIS and run.stage("infer").state != "pending" for run in (a, b)):
        conclusions = _conclusions(*(sound_artifact(store, run, "infer") for run in (a, b)))
    return {
        "a": a.id,
        "b": b.id,
        "settings": settings,
        "data": _changed(a.data, b.data),
        "first_difference": next(iter(stages), None),
        "stages": stages,
        "conclusions": conclusions,
    }


def _changed(old: dict[str, Any], new: dict[str, Any]) -> dict[str, list[Any]]:
    return {name: [old.get(name), new.get(name)] for name in differing(old, new)}


def _conclusions(a: Artifact, b: Artifact) -> dict[str, Any]:
    """An effect is a finding if its q-value is below its own run's alpha."""
    import numpy as np

    from ghive.report.tables import results

    frames = []
    for result in (a, b):
        frame = results(result)
        found = frame["q_value"] < result.attrs["alpha"]
        frame["finding"] = np.where(found, np.where(frame["estimate"] > 0, "up", "down"), "none")
        frames.append(frame[frame["term"] != "Intercept"])
    both = frames[0].merge(frames[1], on=["response", "term"], suffixes=("_a", "_b"))
    shift = ((both["estimate_b"] - both["estimate_a"]).abs() / both["std_error_a"]).dropna()
    changed = both[both["finding_a"] != both["finding_b"]]
    changed = changed.iloc[
        np.argsort(np.fmin(changed["q_value_a"], changed["q_value_b"]).to_numpy())
    ]
    shown = [f"{name}_{side}" for side in "ab" for name in ("finding", "estimate", "q_value")]
    return {
        "k": [int(result.array("k").read()) for result in (a, b)],
        "findings": [int((frame["finding"] != "none").sum()) for frame in frames],
        "effects_in_both": len(both),
        "effects_in_one": [len(frame) - len(both) for frame in frames],
        "largest_shift_in_std_errors": float(shift.max()) if len(shift) else None,
        "changed": changed[["response", "term", *shown]].to_dict("records"),
    }
