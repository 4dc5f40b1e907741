"""Choose K by AIC, spending sweeps only on the fits that could still win."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ghive_lib.refit.candidate import Candidate
from ghive_lib.refit.model import Model, Position

_SWEEPS_AHEAD = 10  # an unfinished fit is credited with this many times its latest gain
# A spare factor can stand in for slow progress, so a smaller K is given longer to catch up.
_SMALLER_K_CREDIT = 10
_CHEAP_CELLS = 2**22
_OVERDISPERSED = 1.3


class Reach(NamedTuple):
    """How far the search may go."""

    largest_k: int
    visible_k: int  # the factors that show in the residuals' correlations

    def extends_past(self, candidate: Candidate) -> bool:
        if candidate.best is None or candidate.k >= self.largest_k:
            return False
        # Overdispersed counts would pay for factor after factor that only fits their noise.
        return candidate.k < self.visible_k or candidate.best.overdispersion < _OVERDISPERSED


def criterion(model: Model, candidate: Candidate) -> float:
    """AIC on the penalised variational bound, up to a constant."""
    if candidate.best is None:
        return np.inf
    k, n_responses = candidate.k, int(model.informs.sum())
    parameters = n_responses * k - k * (k - 1) / 2
    if not model.data.family.takes_trials:
        # When n is much larger than M, a factor of pure noise gains about what AIC charges. This
        # margin is that gain's 99% Tracy-Widom point. The binomial bound is loose enough without.
        parameters += k * 2 * n_responses ** (1 / 3)
    if model.data.family.has_dispersion:
        # With few rows an estimated variance flatters each factor. This is AICc's correction to
        # first order; in full it would hide a factor that explains half the variance of 8 rows.
        n = model.data.n_samples
        residual_df = n - model.data.n_terms - np.arange(k)
        parameters += n_responses * ((n / residual_df) ** 2 - 1).sum()
    return 2 * (candidate.best.objective + parameters)


def usual_sweeps(first_k: int, likely_k: int, reach: Reach) -> int:
    """A guess, for the time left: a few at each K on the way, and more at the last."""
    return 10 + 4 * max(min(likely_k + 1, reach.largest_k) - first_k, 0)


def winner(model: Model, candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: criterion(model, candidate))


def next_candidate(
    model: Model, candidates: list[Candidate], reach: Reach, start: Callable[[int], Position]
) -> Candidate | None:
    """The fit to advance next, appended to `candidates` if new; None once K is settled.

    K rises from the first candidate's until one more factor no longer pays for itself.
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
    last = candidates[-1]
    uncontested = all(candidate is leader for candidate in unsettled)
    if leader is last and uncontested and reach.extends_past(last):
        candidates.append(Candidate(last.k + 1, start(last.k + 1)))
        return candidates[-1]
    return max(unsettled, key=possible_gain, default=None)
