"""Among many responses, the fit at one K predicts the others. The full search is the truth."""

import numpy as np
import pytest

from ghive_lib import fit
from ghive_lib.compute import tiling
from ghive_lib.compute.runtime import Runtime
from ghive_lib.data.arrays import as_data
from ghive_lib.factors.candidate import Candidate
from ghive_lib.families import family_named
from ghive_lib.rank import choice, plan
from ghive_lib.specification import Specification
from ghive_lib.stages import refine
from ghive_lib.stages.in_memory import run_stages


def tall(family, strengths, n=400, m=120):
    rng, k = np.random.default_rng(5), len(strengths)
    z = rng.normal(size=(n, k))
    x = z.sum(axis=1) / 3 + rng.normal(size=n)
    eta = np.outer(x, rng.normal(0, 0.1, m)) + z * strengths @ rng.normal(size=(k, m))
    return family_named(family).draw(rng, eta + 0.5, np.full(m, 0.3)), x


def refit(y, x, family, monkeypatch, **changes):
    def replanned(*arguments):
        return plan.plan_k(*arguments)._replace(**changes)

    monkeypatch.setattr(choice, "plan_k", replanned)
    data = as_data(y, x, family=family, intercept=True)
    return run_stages(data, Runtime(), Specification())["refine"]


def test_clear_factors_are_fitted_once_and_the_neighbours_predicted(family, monkeypatch):
    y, x = tall(family, [0.6, 0.55, 0.5] if family == "binomial" else [0.35, 0.3, 0.25])
    quick, full = (
        refit(y, x, family, monkeypatch),
        refit(y, x, family, monkeypatch, predicts_gains=False),
    )
    assert int(quick.k) == int(full.k) == 3
    assert quick.k_tried.values.tolist() == [2, 3, 4]
    assert (quick.sweeps > 0).values.tolist() == [False, True, False]
    np.testing.assert_allclose(quick.f_estimate, full.f_estimate, atol=2e-3)
    predicted, measured = (each.criterion.sel(k_tried=2) for each in (quick, full))
    assert 0.6 < predicted / measured < 1.6


@pytest.mark.parametrize("first", [0, 1, 9])
def test_a_wrong_first_guess_is_left_in_few_fits(family, monkeypatch, first):
    y, x = tall(family, [0.55 if family == "binomial" else 0.3] * 5)
    found = refit(y, x, family, monkeypatch, k=first, largest=30)
    assert int(found.k) == 5
    assert found.k_converged.sel(k_tried=5)
    assert (found.sweeps > 0).sum() <= 4


def test_a_k_that_was_predicted_to_lose_is_fitted_once_it_leads(monkeypatch):
    y, x = tall("gaussian", [0.3] * 3)
    predicted = Candidate.predicted
    monkeypatch.setattr(Candidate, "predicted", lambda state, value: predicted(state, -1e12))
    found = refit(y, x, "gaussian", monkeypatch)
    assert (int(found.k), (found.sweeps > 0).values.tolist()) == (3, [True] * 3)


def test_a_factor_too_faint_for_the_widest_gap_is_found():
    y, x = tall("binomial", [1.3, 0.3], n=900, m=200)
    assert int(fit(y, x, family="binomial").k) == 2


def test_a_factor_of_whole_clusters_is_not_cut_off_as_faint():
    rng, cluster = np.random.default_rng(3), np.arange(400) // 25
    z = np.column_stack([rng.normal(size=400), rng.normal(0, 0.45, 16)[cluster]])
    y = z @ rng.normal(0, 1, (2, 300)) + rng.normal(0, 0.5, (16, 300))[cluster]
    y += rng.normal(size=y.shape)
    data = as_data(y, cluster % 2, family="gaussian", intercept=True, cluster=cluster)
    done = run_stages(data, Runtime(), Specification())
    assert plan._before_the_tail(done["covariance"].edge_ratio.values[:3], 2) == 1
    assert int(done["refine"].k) == 2


def test_a_search_that_predicts_resumes_to_the_same_bits(monkeypatch):
    monkeypatch.setattr("ghive_lib.factors.checkpoint._LARGE", 800)
    y, x = tall("binomial", [1.3, 0.4])
    data, saved = as_data(y, x, family="binomial", intercept=True), []
    done = run_stages(data, Runtime(), Specification())
    earlier = {"naive": done["naive"], "covariance": done["covariance"], "k": "auto"}
    whole = refine.refine(data, Runtime(), checkpoint=lambda made: saved.append(made()), **earlier)
    assert (whole.sweeps == 0).any()
    for checkpoint in [*saved[::4], saved[-1]]:
        assert refine.refine(data, Runtime(), resume=checkpoint, **earlier).identical(whole)


def test_the_narrow_blocks_of_tall_data_give_the_same_fit(monkeypatch, assert_same):
    y, x = tall("poisson", [0.3] * 9)
    wide = fit(y, x, family="poisson", k=9)
    monkeypatch.setattr(tiling, "_BLOCK_CELLS", 1)
    monkeypatch.setattr("ghive_lib.factors.candidate.HISTORY_VALUES", 2**15)
    assert tiling.block_width(len(y)) < 9 * 10 / 2
    assert_same(fit(y, x, family="poisson", k=9), wide)


def test_a_rival_factor_leaves_no_trace_in_the_clusters_effects(monkeypatch):
    rng, donor = np.random.default_rng(0), np.arange(600) // 20
    factors = np.column_stack([rng.normal(size=(600, 2)), rng.normal(size=30)[donor]])
    factors[:, 2] += rng.normal(size=600)
    eta = (factors * [0.6, 0.4, 0.36]) @ rng.normal(size=(3, 80))
    y, x = rng.poisson(np.exp(eta + 0.2 * rng.normal(size=(30, 80))[donor])), donor % 2.0
    widths, strongest = [], choice.strongest
    monkeypatch.setattr(choice, "strongest", lambda *a: widths.append(a[1].k) or strongest(*a))
    ranked = fit(y, x, cluster=donor, family="poisson", k=2)
    monkeypatch.setattr(plan, "_rivals", lambda *_: 0)
    plain = fit(y, x, cluster=donor, family="poisson", k=2)
    assert widths == [3]
    assert (abs(ranked["estimate"] - plain["estimate"]) < 0.05 * plain["std_error"]).all()
