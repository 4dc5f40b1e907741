"""The results as the page's searchable tables and its volcano plot read them.

A table has one row per response and group (a term, or a joint test). Each column is one packed
array, responses outermost.
"""

import math
from typing import Any

import numpy as np
import xarray as xr

from ghive.report import packed, summary
from ghive.report.effect_axis import noise_units, shared_scale
from ghive_lib.adjustment.total_effect import kept_factors
from ghive_lib.findings.alternatives import Alternatives
from ghive_lib.findings.coding import Coding
from ghive_lib.findings.result import knows_factor_sizes, names, terms_of_interest
from ghive_lib.findings.scales import Scales
from ghive_lib.findings.table import annotations

_MOST_ANNOTATIONS = 8
_LONGEST_ANNOTATION = 160
_EFFECTS = (
    *("estimate", "std_error", "ci_low", "ci_high"),
    *("naive_estimate", "naive_ci_high", "shrunk_estimate"),
)
_PROBABILITIES = ("p_value", "q_value", "lfsr")
_ASSUMING = {
    "orthogonal": "direct, if effects are unrelated to loadings",
    "robust": "direct, if most responses have no effect",
    "controls": "direct, by the negative controls",
}
Columns = dict[str, np.ndarray]  # on (response, group)


def tables(result: xr.Dataset, room: int) -> dict[str, dict[str, Any]]:
    """The "results", and any "joint" tests of the same responses, in about `room` bytes.

    To fit, the intercept and nuisance terms go first, then annotations that name nothing, then the
    responses with the largest p-values. Effects that are logs of ratios are natural logs.
    """
    terms, wanted = names(result, "term"), terms_of_interest(result)
    columns, assumptions = _columns(result)
    notes, responses = _annotations(result), np.array(names(result, "response"), object)
    some = slice(None, None, 1 + len(responses) // 2000)

    def capacity() -> int:
        text = [[*responses[some]], *(_cut(values[some]) for values in notes.values())]
        numbers = len(terms) * (len(columns) + 1) + 5 * result.sizes.get("test", 0) + 2
        of_text = packed.size_of(text) / len(text[0])
        return int(room / (of_text + packed.NUMBER_BYTES * numbers))

    if capacity() < len(responses):
        terms = wanted
    if capacity() < len(responses):
        notes = dict([*notes.items()][:1])
    rows = np.sort(summary.by_evidence(result)[: max(capacity(), 1)])
    cells = np.ix_(rows, result.indexes["term"].get_indexer(terms))
    scales, alpha = Scales.of(result, "ratio"), float(result.attrs["alpha"])
    results = {
        "responses": [*responses[rows]],
        "labelled": summary.naming_annotation(result) is not None,
        "annotations": [{"name": name, "values": _cut(each[rows])} for name, each in notes.items()],
        "omitted": len(responses) - len(rows),
        "omittedTerms": result.sizes["term"] - len(terms),
        "groups": [*map(Coding(result).in_words, terms)],
        "shownFirst": [terms.index(term) for term in wanted],
        "leading": terms.index(summary.leading_terms(result, 1)[0]),
        "alpha": alpha,
        "numbers": _packed({name: values[cells] for name, values in columns.items()}),
        "found": packed.small(columns["q_value"][cells] < alpha),
        "status": packed.texts(_of(result, "status")[cells].ravel()),
        "scale": packed.texts(scales.name[rows]),
        "ratios": sorted(set(scales.name[scales.is_ratio])),
        "assumptions": assumptions,
        **_axis(result, scales, rows),
    }
    joint = {"joint": _joint(result, rows)} if result.sizes.get("test") else {}
    return {"results": results} | joint


def _columns(result: xr.Dataset) -> tuple[Columns, list[list[str]]]:
    """Every number of the table; and the column and the description of each other estimate."""
    to_log = Scales.of(result, "ratio").factor[:, None]
    effects = {name: _of(result, name) for name in _EFFECTS if name in result}
    others = [name for name in (*_PROBABILITIES, "robustness", "holds") if name in result]
    assumptions = [["naive_estimate", "unadjusted"]]
    other = "total" if kept_factors(result) == () else "direct"
    if int(result["k"]) and f"{other}_estimate" in result:
        effects[f"{other}_estimate"] = _of(result, f"{other}_estimate")
        others.append(f"{other}_q_value")
        assumptions.append([f"{other}_estimate", f"{other} effect"])
    if int(result["k"]) and knows_factor_sizes(result) and np.isfinite(effects["estimate"]).any():
        solver, wanted = Alternatives(result), terms_of_interest(result)
        for term in wanted:
            v = (result["term"].values == term).astype(float)
            for name, values in solver.of(v).items():
                if name not in effects:
                    effects[name], rule = np.full_like(effects["estimate"], np.nan), name[:-9]
                    words = _ASSUMING.get(rule) or f"direct, with K = {rule[1:]} factors"
                    assumptions.append([name, words])
                if name != "naive_estimate":
                    effects[name][:, v.argmax()] = values
    columns = {name: values * to_log for name, values in effects.items()}
    return columns | {name: _of(result, name) for name in others}, assumptions


def _axis(result: xr.Dataset, scales: Scales, rows: np.ndarray) -> dict[str, Any]:
    """The volcano's: its name, and what each response's effect is divided by."""
    if scales.is_ratio.all():
        name, unit = f"log2 {' or '.join(dict.fromkeys(scales.name))}", np.array([math.log(2)])
    else:
        name, unit = shared_scale(result), (noise_units(result) * scales.factor)[rows]
    return {"axis": name, "unit": packed.numbers(unit if np.ptp(unit) else unit[:1])}


def _joint(result: xr.Dataset, rows: np.ndarray) -> dict[str, Any]:
    tests = result.assign(joint_df=result["joint_df"].broadcast_like(result["joint_statistic"]))
    columns = {n: _of(tests, f"joint_{n}")[rows] for n in ("statistic", "df", "p_value", "q_value")}
    return {
        "groups": names(result, "test"),
        "shownFirst": [*range(result.sizes["test"])],
        "numbers": _packed(columns),
        "found": packed.small(columns["q_value"] < result.attrs["alpha"]),
    }


def _annotations(result: xr.Dataset) -> dict[str, np.ndarray]:
    """The one that names the responses comes first."""
    described, naming = annotations(result), summary.naming_annotation(result)
    headings = sorted(described, key=lambda name: name != naming)[:_MOST_ANNOTATIONS]
    return {name: np.asarray(described[name], object) for name in headings}


def _cut(texts: np.ndarray) -> list[str]:
    return [text[:_LONGEST_ANNOTATION] for text in texts]


def _of(result: xr.Dataset, name: str) -> np.ndarray:
    return result[name].transpose("response", ...).values


def _packed(columns: Columns) -> dict[str, str]:
    return {
        name: (packed.probabilities if name.endswith(_PROBABILITIES) else packed.numbers)(values)
        for name, values in columns.items()
    }
