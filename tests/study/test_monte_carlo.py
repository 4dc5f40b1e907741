import numpy as np
import pytest

from ghive_lib.study import monte_carlo


@pytest.mark.parametrize(
    ("summarise", "draw", "truth"),
    [
        (monte_carlo.mean, lambda random: random.exponential(size=200), 1.0),
        (monte_carlo.median, lambda random: random.standard_cauchy(200), 0.0),
        (monte_carlo.share, lambda random: random.random(200) < 0.8, 0.8),
        (
            monte_carlo.root_mean_square_of_means,
            lambda random: np.resize([0.3, -0.3], 10) + random.normal(size=(40, 10)),
            0.3,
        ),
    ],
)
def test_stated_errors_match_the_spread_of_repeats(summarise, draw, truth):
    random = np.random.default_rng(0)
    values, errors, _ = np.array([summarise(draw(random)) for _ in range(600)]).T

    assert values.mean() == pytest.approx(truth, abs=0.015)
    assert errors.mean() == pytest.approx(values.std(), rel=0.2)


def test_replicates_without_a_fit_are_left_out_and_counted():
    assert monte_carlo.mean([1, np.nan, 3]) == pytest.approx((2, 1, 2))
    assert monte_carlo.share_below([1, 1, np.nan, 5, 2], [2, 2, 2, 2, 2]).value == 2 / 3
    for summarise in (monte_carlo.mean, monte_carlo.median, monte_carlo.share):
        value, _, replicates = summarise([np.nan])
        assert np.isnan(value)
        assert replicates == 0
