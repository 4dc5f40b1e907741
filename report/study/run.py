"""The report of a study of one run."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ghive.report.study import figures
from ghive.report.study.content import assemble, with_error
from ghive.report.wording import Table, confidence, number
from ghive.store.artifacts import Content
from ghive_lib.study import monte_carlo
from ghive_lib.study.monte_carlo import Estimate
from ghive_lib.study.scoring import ESTIMATORS
from ghive_lib.wording import counted

_DRAWN_TERMS = 6
_LISTED_EFFECTS = 50
_MEASURES = {
    "rmse": "root mean square error",
    "coverage": "coverage of the intervals",
    "power": "share of the run's findings that are found again",
    "findings": "number of findings",
    "no_estimate": "share of responses without an estimate",
    "null_rejections": "with no effect: share of p-values below alpha",
    "null_findings": "with no effect: number of findings",
}


def report(
    model: xr.Dataset,
    replicates: xr.Dataset,
    analysis: dict[str, Any],
    seed: int,
    provenance: dict[str, Any],
) -> Content:
    effects, terms = _effects(model, replicates), _terms(replicates)
    findings = effects["finding"].sum("response").values
    drawn = effects["term"].values[np.sort(np.argsort(-findings, kind="stable")[:_DRAWN_TERMS])]
    with_effects = {"Bias": "bias", "RMSE": "rmse", "Coverage": "coverage", "Power": "power"}
    without = {"p < alpha": "null_rejections", "False findings": "null_findings"}
    level = f"{confidence(analysis['alpha'])} intervals, findings at q < {analysis['alpha']:g}"
    return assemble(
        "study_run.html.jinja",
        effects.merge(terms.rename({name: f"term_{name}" for name in terms.data_vars})),
        {"power": partial(figures.power, effects, [*drawn])},
        sentences=_sentences(model, replicates, analysis),
        tables=[
            _table(f"With the fitted effects ({level})", terms, with_effects),
            _table(
                "With no effects, and the same confounding", terms, without | {"Any": "any_false"}
            ),
        ],
        listed=_effect_table(effects, replicates.sizes["replicate"]),
        seed=seed,
        provenance={"Settings of the run": analysis} | provenance,
    )


def _sentences(model: xr.Dataset, replicates: xr.Dataset, analysis: dict[str, Any]) -> list[str]:
    k, chosen = model.sizes["factor"], replicates["k"].values
    simulated = int(model["theta"].notnull().all("term").sum())
    sentences = [
        "These figures assume that the fitted model is true. They show what this design and "
        "sample size allow; they cannot check the model, or the assumption that tells effects "
        "from confounding.",
        f"{chosen.size} data sets of {counted(simulated, 'response')} and "
        f"{counted(k, 'hidden factor')} were simulated on the run's own covariates, and analysed "
        f"with its settings (method {analysis['method']}). Brackets hold Monte Carlo standard "
        "errors.",
    ]
    if analysis["method"] == "paper":
        sentences.append(
            "Method paper fits no model to draw from, so the true effects, K and findings are "
            "those of a refined fit of the same data."
        )
    if left_out := model.sizes["response"] - simulated:
        sentences.append(f"Left out for having no estimate: {counted(left_out, 'response')}.")
    known = chosen[~np.isnan(chosen)]
    if not isinstance(analysis["k"], str):
        sentences.append(f"K was given as {analysis['k']}, so its recovery is not studied.")
    elif known.size:
        others = zip(*np.unique(known[known != k], return_counts=True), strict=True)
        sentences.append(
            f"The true K = {k} was chosen in {(known == k).sum()} of {known.size} data sets, a "
            f"share of {with_error(monte_carlo.share(known == k), is_share=True)}"
            f"{''.join(f'; K = {each:.0f} in {times}' for each, times in others)}."
        )
    if refused := chosen.size - known.size:
        sentences.append(f"The settings could not be applied to {counted(refused, 'data set')}.")
    for estimator in ESTIMATORS:
        lost = monte_carlo.mean(replicates["no_estimate"].sel(estimator=estimator).mean("term"))
        if lost.value > 0:
            sentences.append(
                f"A share of {with_error(lost)} of the responses got no {estimator} estimate. "
                "They count against power, and are left out of bias, error and coverage."
            )
    return sentences


def _terms(replicates: xr.Dataset) -> xr.Dataset:
    """Each measure on (estimator, term), with its Monte Carlo error beside it as NAME_error."""
    terms = replicates[["bias", "bias_error"]]
    null = replicates["null_findings"]
    any_false = (null > 0).where(null.notnull())
    measured: dict[str, Any] = {
        name: (replicates[name], monte_carlo.mean, text) for name, text in _MEASURES.items()
    }
    measured["any_false"] = any_false, monte_carlo.share, "with no effect: chance of any finding"
    for name, (values, summarise, text) in measured.items():
        found = np.apply_along_axis(summarise, 0, values.transpose("replicate", ...).values)
        terms[name] = ("estimator", "term"), found[0], {"description": text}
        terms[f"{name}_error"] = (
            ("estimator", "term"),
            found[1],
            {"description": "its standard error"},
        )
    return terms


def _effects(model: xr.Dataset, replicates: xr.Dataset) -> xr.Dataset:
    """Bias, coverage and power of each response and term."""
    fits = replicates["fits"].where(replicates["fits"] > 0)
    bias = replicates["error_sum"] / fits
    spread = (replicates["error_squares"] - fits * bias**2).clip(0) / (fits - 1).where(fits > 1)
    truth = model[["theta", "finding"]].sel(term=replicates["term"])
    power = replicates["detected"].where(truth["theta"].notnull()) / replicates["k"].count()
    variables = {
        "fits": (replicates["fits"], "replicates with an estimate"),
        "bias": (bias, "mean error of the estimate"),
        "bias_error": ((spread / fits) ** 0.5, "its Monte Carlo standard error"),
        "coverage": (replicates["covered"] / fits, "share of intervals that cover the true effect"),
        "power": (power, "share of replicates with q < alpha and the right sign"),
    }
    return truth.assign(
        {name: values.assign_attrs(description=text) for name, (values, text) in variables.items()}
    )


def _table(title: str, terms: xr.Dataset, columns: dict[str, str]) -> Table:
    rows = [
        [str(term), estimator]
        + [
            with_error(
                Estimate(float(cell[name]), float(cell[f"{name}_error"])),
                is_share=name in ("coverage", "power", "null_rejections", "any_false"),
            )
            for name in columns.values()
        ]
        for term in terms["term"].values
        for estimator in ESTIMATORS
        for cell in [terms.sel(term=term, estimator=estimator)]
    ]
    return Table(title=title, columns=["Term", "Estimate", *(f">{c}" for c in columns)], rows=rows)


def _effect_table(effects: xr.Dataset, replicates: int) -> Table:
    cells = effects.sel(estimator="adjusted", drop=True).to_dataframe(["response", "term"]).dropna()
    listed = cells.sort_values("power", ascending=False, kind="stable").head(_LISTED_EFFECTS)
    rows = [
        [
            *map(str, names),
            number(cell["theta"]),
            with_error(Estimate(cell["bias"], cell["bias_error"])),
            with_error(monte_carlo.share_of(cell["coverage"], cell["fits"]), is_share=True),
            with_error(monte_carlo.share_of(cell["power"], replicates), is_share=True),
        ]
        for names, cell in listed.to_dict("index").items()
    ]
    which = (
        "Each effect" if len(listed) == len(cells) else f"The {len(listed)} effects with most power"
    )
    columns = ["Response", "Term", ">True effect", ">Bias", ">Coverage", ">Power"]
    return Table(title=f"{which}, after adjustment", columns=columns, rows=rows)
