"""What a run found, in plain sentences."""

import numpy as np
import xarray as xr

from ghive.report import summary
from ghive.report.wording import confidence, number, probability
from ghive_lib.wording import counted, in_prose

MAX_TERMS = 8

_CHOSEN_BY = {
    "AIC": "chosen by AIC",
    "eigenvalue ratio": "chosen by the eigenvalue ratio, which cannot choose 0",
}


def findings(result: xr.Dataset) -> list[str]:
    """Sentences of plain text, not markup: they hold the user's own names."""
    terms = [summary.summarise(result, term) for term in summary.terms_of_interest(result)]
    return [
        _factors(result),
        *_with_findings(result, [term for term in terms if term.found]),
        *_without_findings(result, [term for term in terms if not term.found]),
        *_removal(result, terms),
        *_joint_tests(result),
        *_troubles(result),
    ]


def _factors(result: xr.Dataset) -> str:
    k = int(result["k"])
    given = result.attrs["k_rule"] == "given"
    size = (
        f"{counted(result.sizes['response'], 'response')} in "
        f"{counted(result.attrs['n_samples'], 'sample')}"
    )
    if k == 0:
        why = "was fitted, as asked," if given else "could be identified"
        return f"No hidden factor {why} for the {size} (K = 0), so nothing was adjusted for."
    how = "K was given" if given else f"K {_CHOSEN_BY[result.attrs['criterion']]}"
    return f"The estimates for {size} are adjusted for {counted(k, 'hidden factor')} ({how})."


def _with_findings(result: xr.Dataset, terms: list[summary.TermSummary]) -> list[str]:
    ranked = sorted(terms, key=lambda term: -term.found)
    sentences = [_associations(result, term) for term in ranked[:MAX_TERMS]]
    if others := [f"{term.term} ({term.found:,})" for term in ranked[MAX_TERMS:]]:
        sentences.append(f"There are also findings for {in_prose(others, MAX_TERMS)}.")
    return sentences


def _without_findings(result: xr.Dataset, terms: list[summary.TermSummary]) -> list[str]:
    sentences = []
    if tested := [term.term for term in terms if term.tested]:
        level = f"q < {result.attrs['alpha']:g}"
        sentences.append(f"Nothing was found at {level} for {in_prose(tested, MAX_TERMS)}.")
    lost = [f"{t.term} ({counted(t.naive_found, 'response')})" for t in terms if t.naive_found]
    if lost and int(result["k"]):
        sentences.append(f"Only the naive fit has findings for {in_prose(lost, MAX_TERMS)}.")
    if untested := [term.term for term in terms if not term.tested]:
        sentences.append(f"No response could be tested for {in_prose(untested, MAX_TERMS)}.")
    return sentences


def _associations(result: xr.Dataset, term: summary.TermSummary) -> str:
    alpha = result.attrs["alpha"]
    sentence = (
        f"{term.term}: {term.found:,} of {counted(term.tested, 'tested response')} associated at "
        f"q < {alpha:g} ({term.positive:,} up, {term.negative:,} down)"
    )
    if int(result["k"]):
        sentence += f"; {term.naive_found:,} without adjustment"
        if term.naive_found:
            sentence += f" ({term.found_by_both:,} in common)"
    best = result.sel(term=term.term).isel(response=summary.strongest(result, term.term, 1)[0])
    estimate, low, high = (number(float(best[name])) for name in ("estimate", "ci_low", "ci_high"))
    flag = "" if best["status"] == "ok" else f"; marked {best['status'].item()}"
    return (
        f"{sentence}. The clearest is {best['response'].item()}: {estimate} "
        f"({confidence(alpha)} interval {low} to {high}{flag})."
    )


def _removal(result: xr.Dataset, summaries: list[summary.TermSummary]) -> list[str]:
    tested = [each for each in summaries if np.isfinite(each.removed_p_value)]
    linked = [
        f"{each.term} (p {'' if p.startswith('<') else '= '}{p})"
        for each in tested
        if each.removed_p_value < result.attrs["alpha"]
        for p in [probability(each.removed_p_value)]
    ]
    if linked:
        return [
            f"The hidden factors are correlated with {in_prose(linked, MAX_TERMS)}. That part was "
            "removed as confounding, along with any real effect that looks like it."
        ]
    if tested:
        terms = in_prose([each.term for each in tested], MAX_TERMS)
        return [f"There is no clear sign that the hidden factors are correlated with {terms}."]
    return []


def _joint_tests(result: xr.Dataset) -> list[str]:
    if "joint_q_value" not in result:
        return []
    alpha = result.attrs["alpha"]
    return [
        f"Joint test {test}: {int((q < alpha).sum()):,} of "
        f"{counted(int(q.count()), 'tested response')} associated at q < {alpha:g}."
        for test in summary.names(result, "test")
        for q in [result["joint_q_value"].sel(test=test)]
    ]


def _troubles(result: xr.Dataset) -> list[str]:
    troubled = summary.troubled_responses(result)
    if not troubled:
        return []
    kinds = [f"{len(names):,} {status.replace('_', ' ')}" for status, names in troubled.items()]
    return [f"Responses without a clean fit: {in_prose(kinds)}. See their status in the results."]
