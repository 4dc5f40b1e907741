"""One self-contained HTML page about a run."""

from functools import partial
from typing import Any

import xarray as xr

from ghive.report import canvas, effect_plots, factor_plots, methods, summary, table, wording
from ghive.report.findings import findings
from ghive.report.templating import fill
from ghive_lib.families import family_named

MANY_RESPONSES = 50  # from here on, distributions over responses say something
MAX_LISTED = 200
_PROVENANCE = {
    "settings": "Settings",
    "data": "Input data (SHA-256)",
    "stages": "Keys of the stored stages",
    "versions": "Software versions",
}


def render(result: xr.Dataset, ingest: xr.Dataset, provenance: dict[str, Any]) -> str:
    """The page for a result. The same arguments always give the same text."""
    terms = summary.terms_of_interest(result)
    many = result.sizes["response"] >= MANY_RESPONSES
    # Panels are what rendering spends its time on; the table draws every term's intervals.
    drawn = summary.leading_terms(result, 3 if many else 9 if result.sizes["response"] <= 10 else 6)
    top = 12 if many else 25
    return fill(
        "report.html.jinja",
        run=result.attrs,
        k=int(result["k"]),
        n_responses=result.sizes["response"],
        formula=ingest.attrs.get("formula"),
        findings=findings(result),
        warnings=_sentences("warnings", ingest, result),
        notes=_sentences("notes", ingest, result),
        family=family_named(result.attrs["family"]),
        confidence=wording.confidence(result.attrs["alpha"]),
        dropped=_dropped_samples(ingest),
        troubled=summary.troubled_responses(result),
        max_listed=MAX_LISTED,
        terms=[summary.summarise(result, term) for term in terms],
        drawn=drawn,
        many=many,
        top=top,
        figures=_figures(result, drawn, top, many),
        results=table.results_table(result),
        joint=table.joint_table(result) if result.sizes.get("test") else None,
        paragraph=methods.paragraph(result, ingest, provenance.get("versions", {}).get("ghive")),
        reference=methods.REFERENCE,
        provenance={
            heading: provenance[name] for name, heading in _PROVENANCE.items() if name in provenance
        },
    )


def _figures(result: xr.Dataset, terms: list[str], top: int, many: bool) -> dict[str, bytes]:
    drawings = {"intervals": partial(effect_plots.intervals, result, terms, top=top)}
    if result.sizes["k_tried"] > 1:
        drawings["k_selection"] = partial(factor_plots.k_selection, result)
    if int(result["k"]):
        drawings["factors"] = partial(factor_plots.factors, result)
    if many:
        drawings["p_values"] = partial(effect_plots.p_values, result, terms)
        drawings["volcano"] = partial(effect_plots.volcano, result, terms)
    if many and int(result["k"]):
        drawings["adjustment"] = partial(effect_plots.adjustment, result, terms)
    return {name: canvas.as_svg(draw) for name, draw in drawings.items()}


def _sentences(kind: str, *datasets: xr.Dataset) -> list[str]:
    return list(dict.fromkeys(line for each in datasets for line in each.attrs.get(kind, [])))


def _dropped_samples(ingest: xr.Dataset) -> dict[str, list[str]]:
    by_reason: dict[str, list[str]] = {}
    if "dropped_sample" in ingest:
        samples, reasons = ingest["dropped_sample"].values, ingest["dropped_reason"].values
        for sample, reason in zip(samples, reasons, strict=True):
            by_reason.setdefault(str(reason), []).append(str(sample))
    return by_reason
