"""What a run found, in plain sentences."""

import numpy as np
import xarray as xr

from . import summary
from .wording import confidence, count, listing, number, probability

MAX_TERMS = 8

_CHOSEN_BY = {
    "AIC": "chosen by AIC",
    "eigenvalue ratio": "chosen by the eigenvalue ratio, which cannot choose 0",
}


def findings(result: xr.Dataset) -> list[str]:
    """Sentences of plain text, not markup: they hold the user's own names."""
    shown = summary.leading_terms(result, MAX_TERMS)
    summaries = [summary.summarise(result, term) for term in shown]
    sentences = [_factors(result), *(_associations(result, each) for each in summaries)]
    if others := len(summary.terms_of_interest(result)) - len(shown):
        sentences.append(
            f"The results hold {count(others, 'more term')}, with no more findings each."
        )
    return sentences + _removal(result, summaries) + _joint_tests(result) + _troubles(result)


def _factors(result: xr.Dataset) -> str:
    k = int(result["k"])
    given = result.attrs["k_rule"] == "given"
    size = (
        f"{count(result.sizes['response'], 'response')} in "
        f"{count(result.attrs['n_samples'], 'sample')}"
    )
    if k == 0:
        why = "was fitted, as asked," if given else "could be identified"
        return f"No hidden factor {why} for the {size} (K = 0), so nothing was adjusted for."
    how = "K was given" if given else f"K {_CHOSEN_BY[result.attrs['criterion']]}"
    return f"The estimates for {size} are adjusted for {count(k, 'hidden factor')} ({how})."


def _associations(result: xr.Dataset, term: summary.TermSummary) -> str:
    if not term.tested:
        return f"{term.term}: no response could be tested."
    alpha = result.attrs["alpha"]
    sentence = (
        f"{term.term}: {f'{term.found:,}' if term.found else 'none'} of "
        f"{count(term.tested, 'tested response')} associated at q < {alpha:g}"
    )
    if term.found:
        sentence += f" ({term.positive:,} up, {term.negative:,} down)"
    if int(result["k"]):
        sentence += f"; {term.naive_found:,} without adjustment"
    if not term.found:
        return f"{sentence}."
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
            f"The hidden factors go with {listing(linked)}. That part was removed as "
            "confounding; a real effect with the same pattern across responses went with it."
        ]
    if tested:
        terms = listing([each.term for each in tested])
        return [f"There is no clear sign that the hidden factors go with {terms}."]
    return []


def _joint_tests(result: xr.Dataset) -> list[str]:
    if "joint_q_value" not in result:
        return []
    alpha = result.attrs["alpha"]
    return [
        f"Joint test {test}: {int((q < alpha).sum()):,} of "
        f"{count(int(q.count()), 'tested response')} associated at q < {alpha:g}."
        for test in summary.names(result, "test")
        for q in [result["joint_q_value"].sel(test=test)]
    ]


def _troubles(result: xr.Dataset) -> list[str]:
    troubled = summary.troubled_responses(result)
    if not troubled:
        return []
    kinds = [f"{len(names):,} {status.replace('_', ' ')}" for status, names in troubled.items()]
    return [f"Responses without a clean fit: {listing(kinds)}. See their status in the results."]
