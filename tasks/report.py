"""The last stage: the HTML page, and the summary that a cached run prints without any math."""

import math
from typing import TYPE_CHECKING, Any

from ghive.report import PAGE
from ghive.store.artifacts import Content
from ghive.tasks.task import Job, Task

if TYPE_CHECKING:
    import xarray as xr

_STRONGEST = 8
_SHOWN = ("estimate", "ci_low", "ci_high", "q_value", "naive_estimate", "removed")
_DERIVED_PARAMS = ("components", "counts_as")


def compute(job: Job) -> Content:
    import xarray as xr

    from ghive.report.findings import findings
    from ghive.report.page import render

    result, ingest = job.load("infer"), job.load("ingest", without=("y", "trials"))
    summary = {
        **{name: result.attrs[name] for name in ("method", "family", "identification", "alpha")},
        "k": int(result["k"]),
        "n_samples": ingest.sizes["sample"],
        "n_responses": result.sizes["response"],
        "beyond_paper": list(result.attrs["beyond_paper"]),
        "findings": findings(result),
        "strongest": _strongest(result),
    }
    for kind in ("notes", "warnings"):
        summary[kind] = list(dict.fromkeys([*ingest.attrs[kind], *result.attrs[kind]]))
    sentences = ("sentence", summary["findings"], {"description": "What was found."})
    page = render(result, ingest, _provenance(job))
    return Content(xr.Dataset({"finding": sentences}, attrs=summary), files={PAGE: page.encode()})


def _strongest(result: "xr.Dataset") -> list[dict[str, Any]]:
    import numpy as np

    from ghive.report.summary import terms_of_interest

    effects = result[[*_SHOWN, "p_value", "z", "status"]].sel(term=terms_of_interest(result))
    p_values, z = effects["p_value"].values, effects["z"].values
    rows = []
    for flat in np.lexsort((-np.abs(z).ravel(), p_values.ravel()))[:_STRONGEST]:
        response, term = np.unravel_index(flat, p_values.shape)
        cell = effects.isel(response=response, term=term)
        if math.isfinite(cell["p_value"]):
            labels = {name: str(cell[name].item()) for name in ("response", "term", "status")}
            numbers = {name: float(cell[name]) for name in _SHOWN}
            rows.append(labels | {k: v if math.isfinite(v) else None for k, v in numbers.items()})
    return rows


def _provenance(job: Job) -> dict[str, Any]:
    stages = {name: job.input(name) for name in job.recipe.inputs}
    return {
        "settings": {
            name: value
            for artifact in stages.values()
            for name, value in artifact.recipe.params.items()
            if name not in _DERIVED_PARAMS and value not in (None, [])
        },
        "data": stages["ingest"].recipe.data,
        "stages": {name: artifact.key for name, artifact in stages.items()},
        "versions": stages["infer"].manifest["versions"],
    }


report = Task("report", compute)
