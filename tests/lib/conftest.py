import numpy as np
import pytest

import ghive_lib

SETTINGS = {
    "binomial": {"eta": 2.0},
    "poisson": {"eta": 0.6, "scale": 0.3, "intercept_mean": 1.0},
    "negative-binomial": {"eta": 0.7, "scale": 0.3, "intercept_mean": 2.0},
    "gaussian": {"eta": 1.0},
}


@pytest.fixture
def draw():
    """Confounded data of a size that fits in a blink: (y, x, truth)."""

    def draw(family, n=300, p=3, m=30, k=2, seed=0, **changes):
        truth = ghive_lib.simulate(
            n, p, m, k, family=family, seed=seed, **SETTINGS[family] | changes
        )
        return np.array(truth.y), np.array(truth.x), truth

    return draw


@pytest.fixture(params=[*SETTINGS])
def family(request):
    return request.param


@pytest.fixture
def assert_same():
    """Two results agree to a small fraction of a standard error."""

    def assert_same(one, other, within=0.02):
        assert int(one.k) == int(other.k)
        error = one.std_error.values
        assert np.abs((one.estimate.values - other.estimate.values) / error).max() < within
        np.testing.assert_allclose(other.std_error.values, error, rtol=within)

    return assert_same
