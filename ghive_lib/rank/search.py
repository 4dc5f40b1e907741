"""Move K while AIC falls, spending sweeps only on the fits that could still win."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ghive_lib.compute.runtime import Runtime
from ghive_lib.factors.candidate import Candidate
from ghive_lib.factors.model import Model, Variational
from ghive_lib.factors.sweep import Iteration
from ghive_lib.rank.gains import Predicted, of_fewer, of_more
from ghive_lib.rank.plan import Plan, aic_penalty
from ghive_lib.spectrum.noise_edge import leading_above

_SWEEPS_AHEAD = 10  # an unfinished fit is credited with this many times its latest gain
# A spare factor can stand in for slow progress, so a smaller K is given longer to catch up.
_SMALLER_K_CREDIT = 10
_CHEAP_CELLS = 2**22
_OVERDISPERSED = 1.3
_STEADY = 0.3  # standard errors moved in a sweep, from when a fit's neighbours can be predicted
CLEARLY = 2.0  # times its penalty: a factor that gains less is in doubt


@dataclass(frozen=True)
class Search:
    model: Model
    plan: Plan
    start: Callable[[int], Variational]
    directions: xr.DataArray  # of the spectrum, as (sample, direction); read only if needed
    runtime: Runtime

    def aic(self, candidate: Candidate) -> float:
        """2 (objective + `aic_penalty`): AIC on the variational bound, up to a constant."""
        if candidate.best is None:
            return np.inf
        return 2 * (candidate.best.objective + self._penalty(candidate.k))

    def largest(self, fit: Iteration) -> int:
        """The largest K to try from here. Overdispersed counts would pay for one after another."""
        is_overdispersed = fit.overdispersion >= _OVERDISPERSED
        return min(self.plan.largest, self.plan.visible) if is_overdispersed else self.plan.largest

    def next_candidate(self, candidates: list[Candidate]) -> Candidate | None:
        """The fit to advance next, appended to `candidates` if new; None once K is settled."""
        data, leader = self.model.data, min(candidates, key=self.aic)
        if leader.is_summary:  # no K wins on a prediction alone
            leader.take_up(self.model)
            return leader
        # Small problems can afford to settle the losers too, whose estimates are also shown.
        fewest = np.clip(_CHEAP_CELLS // (data.n_samples * data.n_responses), 3, 20)

        def possible_gain(candidate: Candidate) -> float:
            ahead = _SWEEPS_AHEAD * (_SMALLER_K_CREDIT if candidate.k < leader.k else 1)
            return np.inf if candidate.sweeps < fewest else 2 * ahead * candidate.gain

        for each in candidates:
            if each.is_open and self.aic(each) > self.aic(leader) + possible_gain(each):
                each.close()
            if not (each is leader or each.is_open or each.is_summary or each.best is None):
                each.summarise()
        if not any(each.is_open for each in candidates if each is not leader):
            for k in self._untried(leader, {each.k for each in candidates}):
                candidates.append(self._neighbour(leader, k, {each.k for each in candidates}))
                if candidates[-1].is_open:
                    return candidates[-1]
        return max((each for each in candidates if each.is_open), key=possible_gain, default=None)

    def has_settled_on(self, candidate: Candidate, candidates: list[Candidate]) -> bool:
        """Whether it leads, with no rival left and no neighbour to try, and can only gain."""
        if not (self.plan.searches and self.plan.largest):
            return True
        if candidate.best is None or candidate is not min(candidates, key=self.aic):
            return False
        has_rival = any(each.is_open for each in candidates if each is not candidate)
        neighbours = self._neighbours(candidate.best)
        return not has_rival and {*neighbours} <= {each.k for each in candidates}

    def _neighbours(self, fit: Iteration) -> list[int]:
        k = fit.state.k
        return [k + 1] * (k < self.largest(fit)) + [k - 1] * (k > 0)

    def _penalty(self, k: int) -> float:
        return aic_penalty(self.model.data, self.model.informs, k)

    def _untried(self, leader: Candidate, tried: set[int]) -> list[int]:
        plan, fit = self.plan, leader.best
        if not plan.searches or fit is None:
            return []
        if plan.predicts_gains and leader.is_open and fit.move > _STEADY:
            return []
        return [k for k in self._neighbours(fit) if k not in tried]

    def _neighbour(self, leader: Candidate, k: int, tried: set[int]) -> Candidate:
        """A candidate at k, which is one from the leader's, or farther that way if that pays."""
        if not self.plan.predicts_gains or (fit := leader.best) is None:
            return Candidate(k, self.start(k))
        if k < leader.k:
            return self._jump(fit, of_fewer(self.model, fit), range(k, -1, -1), CLEARLY, tried)
        more = of_more(self.model, fit.state, self.directions.values, self.runtime)
        if more.state.k < k:  # the spectrum has no direction left to offer
            return Candidate(k, self.start(k))
        # No jump goes more than half of the way to a K that has lost.
        lost = min((each for each in tried if each > k), default=2 * self.plan.largest)
        last = min(self.largest(fit), more.state.k, self.plan.farthest_jump, (leader.k + lost) // 2)
        return self._jump(fit, more, range(k, max(last, k) + 1), 1, tried)

    def _jump(
        self, fit: Iteration, predicted: Predicted, steps: range, margin: float, tried: set[int]
    ) -> Candidate:
        """A candidate at the last of `steps` that pays; a closed one if the first clearly loses."""
        gains, model = predicted.gain[: len(steps)], self.model
        penalties = np.diff([self._penalty(k) for k in (fit.state.k, *steps)])
        if gains[0] <= penalties[0] * margin:
            return Candidate.predicted(predicted.first(model, steps[0]), fit.objective - gains[0])
        worth = (gains > penalties) & ~np.isin(steps, [*tried])
        k = steps[max(leading_above(worth, 0), 1) - 1]
        return Candidate(k, model.standardise(predicted.first(model, k)))
