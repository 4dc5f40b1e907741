"""Choose K, and fit the model there: weigh, fit each K that could win, then weigh again."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from ghive_lib.compute.runtime import Runtime
from ghive_lib.data.blocks import Data
from ghive_lib.factors.candidate import Candidate
from ghive_lib.factors.checkpoint import restore, snapshot
from ghive_lib.factors.model import Model, Variational
from ghive_lib.factors.start import spectral_start, strongest
from ghive_lib.factors.sweep import Iteration
from ghive_lib.factors.weighing import Wanted, weigh
from ghive_lib.rank.confirmation import confirmed
from ghive_lib.rank.gains import of_fewer
from ghive_lib.rank.limits import search_cap
from ghive_lib.rank.minor_factors import major_factors
from ghive_lib.rank.plan import Plan, Rule, plan_k
from ghive_lib.rank.search import Search
from ghive_lib.specification import KRule

Checkpoint = Callable[[Callable[[], xr.Dataset]], None]

_SWEEPS_FOR_WEIGHTS = 4  # a fit that is to be weighed and redone need not settle
_USUAL_PASSES, LAST_PASSES = 16, 4  # for the time left: of the whole refit, and after its sweeps
_ROUGH = 0.05  # the tolerance of random effects that are fitted again at the end


class Choice(NamedTuple):
    k: int
    rule: Rule
    fit: Candidate
    model: Model  # with the weights and random effects that were learnt on the way
    candidates: list[Candidate]  # in the order of their K
    aic: np.ndarray
    is_from_spectrum: bool  # so that no other K was fitted


def choose_k(
    data: Data,
    naive: xr.Dataset,
    covariance: xr.Dataset,
    k: KRule,
    wanted: Wanted,
    runtime: Runtime,
    resume: xr.Dataset | None = None,
    checkpoint: Checkpoint | None = None,
) -> Choice:
    """K, the rule that chose it, and the fit there.

    `plan_k` reads K off the spectrum, or gives a start from which `Search` follows AIC. After a
    restart the same steps find the same first weights and random effects.
    """
    model, plan = Model.of(data, naive, covariance), plan_k(data, covariance, k)
    start = partial(spectral_start, model, naive, covariance)
    early = runtime.expecting(lambda finished: _USUAL_PASSES - finished)
    model, plan, first = _prepared(model, plan, start, wanted, early)

    def start_at(k: int) -> Variational:
        return first if k == plan.k else start(k)

    def advance(candidate: Candidate) -> None:
        candidate.advance(model, runtime.with_factors(candidate.k), has_rivals=plan.rivals > 0)
        is_for_weights = model.data.weights is not None and candidate not in again
        is_for_weights = is_for_weights and search.has_settled_on(candidate, candidates)
        if is_for_weights and candidate.sweeps >= _SWEEPS_FOR_WEIGHTS:
            candidate.close()
        if checkpoint is not None:
            checkpoint(partial(snapshot, [*candidates, *again], model.data.weights_or_equal))

    if plan.rivals and not resume:  # only now, since the weights and random effects are for K
        first = strongest(model, start(plan.k + plan.rivals), plan.k, early)
    candidates, weights = restore(resume) if resume else ([Candidate(plan.k, first)], None)
    # A K that comes twice is the winner again, under the weights that its first fit gave.
    again = [candidates.pop()] if len({each.k for each in candidates}) < len(candidates) else []
    runtime = runtime.expecting(
        lambda _: LAST_PASSES + sum(each.sweeps_left for each in (*candidates, *again))
    )
    search = Search(model, plan, start_at, covariance["direction_score"], runtime)
    while not again and (candidate := search.next_candidate(candidates)):
        advance(candidate)
    fitted = [each for each in candidates if each.sweeps]  # a checkpoint can hold later predictions
    winner = min(sorted(fitted, key=lambda each: each.k), key=search.aic)
    if again and weights is not None:
        model = model.weighted(weights)
    else:
        model, again = _second_fit(search, winner, candidates, wanted)
    while again and again[0].is_open:
        advance(again[0])

    assert winner.best is not None
    fit, rule = again[0] if again else winner, plan.rule
    if fit.k < winner.k:
        rule = Rule.MINOR
    elif k == "auto" and fit.k == search_cap(data, covariance).k:
        rule = Rule.CAP
    elif plan.searches and search.largest(winner.best) <= fit.k < plan.largest:
        rule = Rule.OVERDISPERSION
    candidates.sort(key=lambda each: each.k)
    aic = np.array([search.aic(each) for each in candidates])
    fits = [fit if each.k == fit.k else each for each in candidates]
    return Choice(fit.k, rule, fit, model, fits, aic, k == "auto" and not plan.searches)


def _second_fit(
    search: Search, winner: Candidate, candidates: list[Candidate], wanted: Wanted
) -> tuple[Model, list[Candidate]]:
    """The model with its final weights, and the fit to make if they or K have changed."""
    assert winner.best is not None
    model, state = search.model, winner.best.state
    if search.plan.searches and (major := _without_tail(model, winner.best, candidates)):
        state = model.standardise(major)
    if model.data.weights is not None:
        model, state = weigh(model, state, wanted, search.runtime, fitted=True)
    if model.data.weights is None and state is winner.best.state:
        return model, []
    winner.summarise()
    return model, [Candidate(state.k, state)]


def _without_tail(model: Model, best: Iteration, candidates: list[Candidate]) -> Variational | None:
    """AIC's fit less its minor factors, if it has a tail of them. That K joins the candidates."""
    k, fits = best.state.k, {each.k: each.best for each in candidates}
    if (before := fits.get(k - 1)) is None:
        return None
    if (major := major_factors(model, best.state, before.objective - best.objective)) == k:
        return None
    fewer = of_fewer(model, best)
    state = fewer.first(model, major)
    if major not in fits:
        candidates.append(
            Candidate.predicted(state, best.objective - fewer.gain[: k - major].sum())
        )
    return state


def _prepared(
    model: Model, plan: Plan, start: Callable[[int], Variational], wanted: Wanted, runtime: Runtime
) -> tuple[Model, Plan, Variational]:
    """The model with first weights and random effects, the plan once confirmed, and its start."""
    model, first = weigh(model, start(plan.k), wanted, runtime, fitted=False)
    if plan.spill is not None and plan.k:
        first = confirmed(model, first, plan.spill, runtime)
        plan = plan if first.k == plan.k else Plan(Rule.LIKELIHOOD, first.k, first.k, first.k)
    # Given every factor that shows, lest one that varies between clusters be taken for them.
    k = max(plan.k, min(plan.visible, plan.largest))
    seen = first if k == plan.k else start(k)
    model, seen = model.with_effects(seen, model.nodes_for(seen), _ROUGH, runtime)
    return model, plan, seen if k == plan.k else first
