"""Use what a run stored: all of it as a tree, a contrast, or its report."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ghive.flows.chain import FLOW
from ghive.store.artifacts import Artifact
from ghive.store.layout import Store
from ghive.store.runs import RECENT, RunRecord, find_run, sound_artifact

if TYPE_CHECKING:
    import xarray as xr


def find_analysis(store: Store, run: str) -> RunRecord:
    """Any run by its id, but "latest" and "previous" pass over the runs of other flows."""
    return find_run(store, run, FLOW if run in RECENT else None)


def open_tree(run: str, root: str | os.PathLike[str]) -> "xr.DataTree":
    import xarray as xr

    store = Store.existing(root)
    record = find_analysis(store, run)
    attrs = {"run": record.id, "status": record.status, "settings": record.settings}
    nodes = {"/": xr.Dataset(attrs=attrs)}
    for entry in record.stages:
        if entry.state != "pending" and entry.recipe.stage not in nodes:
            nodes[entry.recipe.stage] = sound_artifact(store, record, entry.recipe.stage).open()
    return xr.DataTree.from_dict(nodes)


def contrast(
    store: Store, run: str, u: Mapping[str, float], v: Mapping[str, float], alpha: float | None
) -> dict[str, Any]:
    """u'Theta v for weights on responses and on terms, with no refit."""
    import ghive_lib

    record = find_run(store, run, FLOW)
    result = sound_artifact(store, record, "infer").load()
    method = result.attrs["method"]
    if method == "paper":  # its variance is a sum over the samples
        data = sound_artifact(store, record, "ingest").open()
        result = result.assign({name: data[name] for name in ("y", "x", "offset") if name in data})
    found = ghive_lib.contrast(result, dict(u), dict(v), alpha=alpha)
    return {
        "run": record.id,
        "method": method,
        "responses": dict(u),
        "terms": dict(v),
        "alpha": result.attrs["alpha"] if alpha is None else alpha,
        **{str(name): float(value) for name, value in found.data_vars.items()},
    }


def report(store: Store, run: str) -> tuple[str, Artifact]:
    record = find_run(store, run)
    return record.id, sound_artifact(store, record, "report")
