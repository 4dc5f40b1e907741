"""What spares memory changes no answer, and a budget that cannot be kept is refused."""

import re
import tracemalloc

import numpy as np
import pytest

import ghive_lib
from ghive_lib.compute.memory import Budget
from ghive_lib.compute.runtime import Runtime
from ghive_lib.compute.tiling import spans
from ghive_lib.spectrum.eigenpairs import BlockMatrix, decompose


@pytest.mark.parametrize("family", ["negative-binomial", "gaussian", "binomial"])
def test_single_precision_gives_the_estimates_of_double(family, monkeypatch):
    truth = ghive_lib.simulate(300, 2, 150, 4, family=family, eta=1.0)
    double = ghive_lib.fit(truth.y, truth.x, family=family, k=4)
    monkeypatch.setattr("ghive_lib.compute.memory._SINGLE_FROM", 1)
    single = ghive_lib.fit(truth.y, truth.x, family=family, k=4)

    apart = abs(single["estimate"] - double["estimate"]) / double["std_error"]
    assert 0 < apart.max() < 0.01
    np.testing.assert_allclose(single["std_error"], double["std_error"], rtol=2e-3)


@pytest.mark.parametrize("held", [0, 2500])
def test_a_tall_matrix_has_the_same_spectrum_with_its_gram_matrix_held(held, monkeypatch):
    monkeypatch.setattr("ghive_lib.spectrum.eigenpairs._HELD_SIDE", held)
    rng = np.random.default_rng(0)
    values = rng.normal(size=(900, 3)) @ rng.normal(size=(3, 700)) + rng.normal(size=(900, 700))
    matrix = BlockMatrix(lambda *part: values[part], 900, spans(700, 256), Runtime())
    found = decompose(matrix, 700, 3, precise=True)
    np.testing.assert_allclose(found.values[:3], np.linalg.svdvals(values)[:3] ** 2)


@pytest.mark.parametrize(
    ("n", "m", "p", "k"), [(100_000, 2000, 2, 30), (400, 2000, 201, 5), (500, 500, 2, 0)]
)
def test_the_budget_that_a_refusal_names_is_the_least_that_will_do(n, m, p, k):
    with pytest.raises(ghive_lib.InputError, match="Raise --memory") as refusal:
        Budget(10**7, n, m, p).threads(k)
    least = int(re.search(r"at least (\d+) MB", str(refusal.value))[1])
    assert Budget(least * 10**6, n, m, p).threads(k) == 1
    with pytest.raises(ghive_lib.InputError):
        Budget((least - 2) * 10**6, n, m, p).threads(k)


@pytest.mark.parametrize(
    ("n", "m", "levels", "k", "rivals"),
    [
        (20_000, 120, 0, 20, 0),
        (21_000, 300, 0, 21, 3),
        (50_000, 100, 0, 1, 1),
        (30, 40_000, 0, 6, 0),
        (160, 600, 80, 2, 0),
    ],
)
def test_the_budget_counts_all_that_a_fit_allocates(n, m, levels, k, rivals):
    rng, budget = np.random.default_rng(0), Budget(0, n, m, max(levels + 1, 2), 0, levels)
    x, y = np.arange(n) % 2.0, rng.normal(size=(n, k + rivals))
    y = y @ rng.normal(size=(k + rivals, m))
    y += rng.normal(size=(n, m))
    nuisance = np.eye(levels)[np.arange(n) // 2, 1:] if levels else None
    ghive_lib.fit(y[:30, :100], x[:30], family="gaussian", k=2)  # imports are no part of it
    tracemalloc.start()
    ghive_lib.fit(y, x, nuisance=nuisance, family="gaussian", k=k, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    counted = budget.shared(k) + budget.of_thread(k)
    assert counted / 3 < peak < counted
