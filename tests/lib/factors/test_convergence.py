import numpy as np
import pytest

from ghive_lib import GhiveWarning, fit
from ghive_lib.factors import candidate, row_covariances
from ghive_lib.glm.design import pack


def counts():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, 1))
    eta = 1 + (rng.normal(size=(80, 2)) + x / 2) @ rng.normal(0, 0.5, (2, 40))
    return rng.poisson(np.exp(eta)), x


def test_a_fit_that_only_creeps_is_accepted(monkeypatch):
    settled = fit(*counts(), family="poisson", k=2)
    monkeypatch.setattr(candidate, "TOLERANCE", 0.0)
    crept = fit(*counts(), family="poisson", k=2)
    assert (crept.status == "ok").all()
    assert np.abs(crept.z - settled.z).max() < 0.05


def test_a_fit_that_is_still_moving_says_so(monkeypatch):
    monkeypatch.setattr(candidate, "MOST_SWEEPS", 2)
    with pytest.warns(GhiveWarning) as caught:
        result = fit(*counts(), family="poisson", k=2)
    assert any("did not converge in 2 sweeps" in str(each.message) for each in caught)
    assert (result.status == "not_converged").all()


@pytest.mark.parametrize("seed", range(3))
def test_a_given_k_takes_the_likelier_of_two_rival_factors(seed):
    """The first has the larger eigenvalue, sum r^2. The second gains more, -sum log(1 - r^2)."""
    rng, is_first = np.random.default_rng(seed), np.arange(380) < 250
    share = np.where(is_first, 0.5, 0.85)
    loadings = rng.choice([-1, 1], 380) * np.sqrt(share) * [is_first, ~is_first]
    y = rng.normal(size=(1000, 2)) @ loadings + rng.normal(0, np.sqrt(1 - share), (1000, 380))
    found = fit(y, np.arange(1000) % 2.0, family="gaussian", k=1)
    assert abs(np.corrcoef(found.loadings.values[:, 0], loadings[1])[0, 1]) > 0.99


def test_rescaled_covariances_are_recovered_from_their_average():
    roots = np.random.default_rng(0).normal(size=(21, 4, 6))
    turn, *covariances = roots @ roots.mT
    packed = pack(np.array(covariances))
    rescaled = row_covariances.rotated(packed, turn)
    found = row_covariances.matched(rescaled, np.mean(covariances, axis=0))
    np.testing.assert_allclose(found, packed, atol=1e-8)
