"""Choose K by AIC, spending sweeps only on the fits that could still win."""

from collections.abc import Callable

import numpy as np

from ghive_lib.factor_count import Plan
from ghive_lib.refit.candidate import Candidate
from ghive_lib.refit.model import Model, Position

_SWEEPS_AHEAD = 10  # an unfinished fit is credited with this many times its latest gain
# A spare factor can stand in for slow progress, so a smaller K is given longer to catch up.
_SMALLER_K_CREDIT = 10
_CHEAP_CELLS = 2**22
_OVERDISPERSED = 1.3


def criterion(model: Model, candidate: Candidate) -> float:
    """AIC on the penalised variational bound, up to a constant."""
    if candidate.best is None:
        return np.inf
    k, n_responses = candidate.k, int(model.informs.sum())
    parameters = n_responses * k - k * (k - 1) / 2
    families = model.data.families
    if not families.takes_trials.all():
        # When n is much larger than M, a factor of pure noise gains about what AIC charges. This
        # margin is that gain's 99% Tracy-Widom point. The binomial bound is loose enough without.
        parameters += k * 2 * n_responses ** (1 / 3)
    if n_dispersions := int((model.informs & families.has_dispersion).sum()):
        # With few rows an estimated variance flatters each factor. This is AICc's correction to
        # first order; in full it would hide a factor that explains half the variance of 8 rows.
        n = model.data.n_samples
        residual_df = n - model.data.n_terms - np.arange(k)
        parameters += n_dispersions * ((n / residual_df) ** 2 - 1).sum()
    if model.data.survey is not None:
        parameters *= model.data.survey.design_effect  # as Lumley and Scott (2015) charge
    return 2 * (candidate.best.objective + parameters)


def usual_sweeps(plan: Plan) -> int:
    """A guess, for the time left: a few at each K on the way, and more at the last."""
    return 10 + 4 * (min(plan.likely + 1, plan.largest) - plan.first)


def winner(model: Model, candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: criterion(model, candidate))


def next_candidate(
    model: Model, candidates: list[Candidate], plan: Plan, start: Callable[[int], Position]
) -> Candidate | None:
    """The fit to advance next, appended to `candidates` if new; None once K is settled.

    K moves from the first candidate's, up or down, until that no longer pays.
    """
    # Small problems can afford to settle the losers too, whose estimates are also shown.
    fewest = np.clip(_CHEAP_CELLS // (model.data.n_samples * model.data.n_responses), 3, 20)

    leader = winner(model, candidates)

    def possible_gain(candidate: Candidate) -> float:
        ahead = _SWEEPS_AHEAD * (_SMALLER_K_CREDIT if candidate.k < leader.k else 1)
        return np.inf if candidate.sweeps < fewest else 2 * ahead * candidate.gain

    for candidate in candidates:
        lost = criterion(model, candidate) > criterion(model, leader) + possible_gain(candidate)
        if lost and candidate.is_open:
            candidate.close()
    unsettled = [candidate for candidate in candidates if candidate.is_open]
    tried = {candidate.k for candidate in candidates}
    if leader.best is not None and all(candidate is leader for candidate in unsettled):
        # Overdispersed counts would pay for factor after factor that only fits their noise.
        may_rise = leader.k < plan.visible or leader.best.overdispersion < _OVERDISPERSED
        for k in (leader.k + may_rise, leader.k - 1):
            if k not in tried and plan.smallest <= k <= plan.largest:
                candidates.append(Candidate(k, start(k)))
                return candidates[-1]
    return max(unsettled, key=possible_gain, default=None)
