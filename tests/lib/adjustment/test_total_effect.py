"""The total effect, against simulations with known answers and against least squares."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy.special import expit

import ghive_lib
from ghive_lib import InputError, explain_factors, results, with_effect
from ghive_lib.adjustment.rotation import oblique_rotation
from ghive_lib.findings.disagreement import comparisons

TESTS = ["estimate", "std_error", "ci_low", "ci_high", "z", "p_value", "q_value"]


def trial(seed, n=60, m=300, background=0.3, batch=0.0, cluster=None, noise=0.5):
    """A linear predictor in which the treatment moves a programme, and the treatment's effects.

    The programme also varies untreated, by `background`. `batch` ties a broad factor to the arms.
    """
    rng = np.random.default_rng(seed)
    unit = np.arange(n) if cluster is None else cluster
    treated = (rng.permutation(unit.max() + 1) % 2.0)[unit]
    hidden = rng.normal(size=(n, 3))
    if cluster is not None:
        hidden = (hidden + rng.normal(size=(n, 3))[cluster]) / 2**0.5
    hidden[:, 0] += batch * treated
    theta = (np.arange(m) < m / 6) * rng.choice([-1.0, 1.0], m)
    eta = np.outer(treated + background * hidden[:, 2], theta)
    eta += hidden[:, :2] @ rng.laplace(0, 0.3, (2, m)) + rng.normal(0, noise, (n, m))
    return eta, pd.DataFrame({"treated": treated}), theta


def fit(y, x, **options):
    return ghive_lib.fit(y, x, **{"family": "gaussian", "k": 3} | options)


def covers(result, theta, prefix="total_"):
    low, high = (result[prefix + end].sel(term="treated").values for end in ("ci_low", "ci_high"))
    return (low <= theta) & (theta <= high)


def programme(result):
    """The number of the rotated factor that the first sixth of the responses load on."""
    squares = explain_factors(result, rotation="oblique")["loadings"].values ** 2
    return int((squares[: len(squares) // 6].sum(axis=0) / squares.sum(axis=0)).argmax()) + 1


@pytest.fixture(scope="module")
def moved():
    """Three arms, an age and a site; both doses move the programme."""
    y, x, theta = trial(0, n=90, m=120)
    rng = np.random.default_rng(1)
    x["low"] = (1 - x["treated"]) * rng.integers(2, size=90)
    x["age"] = rng.normal(size=90)
    y += np.outer(0.5 * x["low"], theta)
    return y, x, fit(y, x, nuisance=rng.normal(size=(90, 1)), identification="orthogonal")


@pytest.mark.parametrize(
    ("family", "n", "draw"),
    [
        ("gaussian", 40, lambda rng, eta: rng.normal(eta, 0.5)),
        ("poisson", 60, lambda rng, eta: rng.poisson(np.exp(eta + 2))),
        ("negative-binomial", 60, lambda rng, eta: rng.poisson(rng.gamma(10, np.exp(eta + 1)))),
        ("binomial", 400, lambda rng, eta: rng.random(eta.shape) < expit(eta)),
    ],
)
def test_it_keeps_the_programme_that_the_direct_effect_removes(family, n, draw):
    covered, kept, false = [], [], []
    for seed in range(8):
        eta, x, theta = trial(seed, n, m=180, background=0.7 if n > 99 else 0.35, noise=0)
        y = draw(np.random.default_rng(seed + 100), eta).astype(float)
        result = fit(y, x, family=family, identification="orthogonal")
        covered.append(covers(result, theta).mean())
        of_term = result.sel(term="treated")
        kept.append([of_term[name].values @ theta / 30 for name in ("estimate", "total_estimate")])
        found = of_term["total_q_value"].values < 0.05
        assert found[theta != 0].mean() > 0.7
        false.append((theta[found] == 0).mean())
    direct, total = np.mean(kept, axis=0)
    assert direct < 0.4
    assert total == pytest.approx(1, abs=0.12)
    assert 0.92 < np.mean(covered) < 0.985
    assert np.mean(false) < 0.08


@pytest.mark.parametrize("design", ["independent", "clusters", "survey"])
def test_the_error_of_a_programmes_mean_is_its_spread_over_studies(design):
    """The mean of 20 responses is nearly all chance imbalance, which clusters make larger."""
    cluster = None if design == "independent" else np.arange(160) // 5
    weights = np.random.default_rng(0).uniform(0.5, 2, 160) if design == "survey" else None
    scores = []
    for seed in range(40):
        y, x, theta = trial(seed, 160, 120, cluster=cluster)
        result = fit(y, x, cluster=cluster, survey_weights=weights, effect="total")
        found = ghive_lib.contrast(result, theta / 20, "treated")
        scores.append(float((found["estimate"] - 1) / found["std_error"]))
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.35


def test_chance_imbalance_is_still_removed_and_raises_no_notice():
    errors, notices = [], 0
    for seed in range(12):
        y, x, theta = trial(seed, n=30, background=0)
        result = fit(y, x, k=2)
        names = ("estimate", "total_estimate", "naive_estimate")
        errors.append([((result[n].sel(term="treated") - theta) ** 2).mean() for n in names])
        notices += any(each.factors for each in comparisons(result))
    direct, total, naive = np.mean(errors, axis=0)
    assert total < 1.15 * direct < 0.8 * naive
    assert notices <= 1


@pytest.mark.parametrize("programmes", [1, 3])
def test_the_notice_names_as_many_factors_as_make_half_of_the_difference(programmes):
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"treated": np.arange(200) % 2.0})
    y = rng.normal(0, 0.5, (200, 240))
    for each in range(programmes):
        y[:, each::12] += x.values + rng.normal(0, 0.4, (200, 1))
    (found,) = comparisons(fit(y, x, k=programmes, identification="orthogonal"))
    assert len(found.factors) == (programmes + 1) // 2


def test_effects_that_lie_far_apart_are_not_said_to_agree_for_want_of_findings():
    y, x, _ = trial(0)
    result = fit(y, x)
    for name in ("q_value", "total_q_value"):
        result[name] = xr.ones_like(result[name])
    (found,) = comparisons(result)
    assert (found.direct, found.total) == (0, 0)
    assert programme(result) in found.factors
    assert 25 < found.apart < 75  # the programme has 50 responses


def test_naming_the_programme_keeps_it_and_removes_the_batch():
    covered = []
    for seed in range(6):
        y, x, theta = trial(seed, n=100, batch=1.5)
        result = fit(y, x, identification="orthogonal")
        between = with_effect(result, keep_factors=programme(result))
        each = covers(between, theta, ""), covers(result, theta), covers(result, theta, "")
        covered.append([[c[theta != 0].mean(), c[theta == 0].mean()] for c in each])
    between, total, direct = np.mean(covered, axis=0)
    assert between.min() > 0.85
    assert max(total[1], direct[0]) < 0.5


def test_keeping_every_factor_is_least_squares_and_keeping_none_is_the_direct_effect():
    y, x, _ = trial(1, n=400, m=60)
    result = fit(y, x, outliers="keep", sample_weights="equal")
    fits = [sm.OLS(column, sm.add_constant(x)).fit() for column in y.T]
    table = results(result, keep_factors=[1, 2, 3])
    np.testing.assert_allclose(table["estimate"], [f.params["treated"] for f in fits], atol=1e-3)
    np.testing.assert_allclose(table["std_error"], [f.bse["treated"] for f in fits], rtol=0.04)
    pd.testing.assert_frame_equal(results(result, keep_factors=[]), results(result))


def test_the_choice_changes_no_fit_and_can_be_undone(moved):
    *_, result = moved
    total = with_effect(result, "total")
    for name in (*TESTS, "shrunk_estimate", "lfsr"):
        np.testing.assert_allclose(total[name], result[f"total_{name}"], err_msg=name)
    for name in ("scores", "loadings", "gamma", "f_estimate", "total_estimate"):
        assert total[name].equals(result[name])
    assert np.abs(total["estimate"] - result["estimate"]).max() > 0.5
    assert total["estimate"].isel(term=[0, 4]).equals(result["estimate"].isel(term=[0, 4]))
    for other in (total, with_effect(total, keep_factors=2)):
        xr.testing.assert_allclose(with_effect(other, "direct"), result)


def test_fit_takes_the_same_choices():
    y, x, _ = trial(2, m=60)
    direct = fit(y, x)
    for choice in ({"effect": "total"}, {"keep_factors": [3, 1]}):
        xr.testing.assert_allclose(fit(y, x, **choice), with_effect(direct, **choice))


def test_contrasts_and_joint_tests_are_of_the_chosen_effect(moved):
    *_, result = moved
    total = with_effect(result, "total")
    table = results(result, "treated - low", effect="total").set_index("response")
    effects = result["total_estimate"].to_pandas()
    np.testing.assert_allclose(table["estimate"], effects["treated"] - effects["low"])
    assert table["estimate"].equals(table["total_estimate"])
    for response in ("y1", "y100"):
        alone = ghive_lib.contrast(total, response, {"treated": 1, "low": -1})
        for name in ("std_error", "p_value"):
            assert float(alone[name]) == pytest.approx(table.loc[response, name], rel=1e-6)
    joint = ghive_lib.joint_test(total, ["treated", "low"])["q_value"].values
    assert (joint[:20] < 0.05).mean() > 0.8
    assert (joint[20:] < 0.05).sum() <= 3


def test_the_table_ends_with_the_effects_that_are_not_in_estimate(moved):
    *_, result = moved
    direct, total = results(result), results(result, effect="total")
    columns = ["estimate", "std_error", "p_value", "q_value"]
    assert list(direct)[-4:] == [f"total_{name}" for name in columns]
    assert list(total) == [*direct, *(f"direct_{name}" for name in columns)]
    for name in columns:
        np.testing.assert_array_equal(total[name], direct[f"total_{name}"])
        np.testing.assert_array_equal(total[f"direct_{name}"], direct[name])


def test_a_total_finding_holds_only_if_the_direct_one_does(moved):
    *_, result = moved
    for contrast in ("treated", "treated - low"):
        direct, total = (results(result, contrast, effect=each) for each in ("direct", "total"))
        assert (total["q_value"] < 0.05).sum() > 10
        assert total["holds"].equals(direct["holds"] & (total["q_value"] < 0.05))


def test_units_and_order_change_nothing():
    y, x, _ = trial(3, n=80, m=45)
    rng = np.random.default_rng(0)
    rows, columns, units = rng.permutation(80), rng.permutation(45), 10.0 ** rng.uniform(-2, 2, 45)
    first = fit(y, x).sel(term="treated")
    second = fit((y * units)[rows][:, columns], 7 * x.iloc[rows] + 2).sel(term="treated")
    assert float(first["kept_share"].max()) > 0.9
    np.testing.assert_allclose(second["total_z"], first["total_z"][columns], atol=0.03)


def test_a_group_of_zeros_keeps_the_likelihoods_test():
    eta, x, _ = trial(4, m=120, noise=0)
    y = np.random.default_rng(0).poisson(np.exp(eta + 2)).astype(float)
    y[x["treated"] == 1, -1] = 0
    y[:, -2] = 3
    result = fit(y, x, family="poisson", effect="total").sel(term="treated")
    zeros, constant = result.isel(response=-1), result.isel(response=-2)
    assert float(result["kept_share"].max()) > 0.99
    assert float(zeros["z"]) < 1.5 * float(zeros["estimate"] / zeros["std_error"]) < 0
    assert all(np.isnan(constant[name]) for name in TESTS)
    excludes_zero = (result["ci_low"] > 0) | (result["ci_high"] < 0)
    assert excludes_zero.equals(result["p_value"] < 0.05)


def test_a_mix_of_families_has_it_too():
    eta, x, theta = trial(5, n=200, m=90, noise=0)
    rng = np.random.default_rng(0)
    counts = np.arange(90) % 2 == 0
    y = np.where(counts, rng.poisson(np.exp(eta + 1.5)), rng.normal(eta, 0.5))
    result = fit(y, x, family=np.where(counts, "poisson", "gaussian").tolist())
    assert covers(result, theta).mean() > 0.88
    assert (result["total_q_value"].sel(term="treated")[:15] < 0.05).all()


def test_without_factors_the_effects_are_one():
    y, x, _ = trial(0, m=30)
    result = fit(y, x, k=0)
    xr.testing.assert_allclose(with_effect(result, "total")[TESTS], result[TESTS])
    assert comparisons(result) == []


def test_the_corrected_matrix_keeps_what_the_effect_keeps():
    y, x, _ = trial(6)
    result = fit(y, x, outliers="keep", sample_weights="equal")
    for each in (result, with_effect(result, "total")):
        slopes = sm.OLS(ghive_lib.corrected(each, y).values, sm.add_constant(x.values)).fit().params
        np.testing.assert_allclose(slopes[1], each["estimate"].sel(term="treated"), atol=0.01)


def test_the_library_warns_only_where_the_effects_part():
    def warnings(**options):
        y, x, _ = trial(7, background=options.pop("background"))
        return [w for w in fit(y, x, **options).attrs["warnings"] if "total effect" in w]

    (said,) = warnings(background=0.4)
    assert "treated (0 findings against 5" in said
    assert warnings(background=0.4, effect="total") == warnings(background=0, k=2) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effect": "indirect"}, "effect must be one of"),
        ({"effect": "direct", "keep_factors": 1}, "but not both"),
        ({"keep_factors": [0]}, "numbered from 1"),
        ({"keep_factors": [1.5]}, "numbered from 1"),
        ({"keep_factors": True}, "numbered from 1"),
        ({"keep_factors": [1, 4]}, "no factor 4 to keep: the fit has 3"),
    ],
)
def test_a_choice_that_makes_no_sense_is_refused(options, message, moved):
    y, x, result = moved
    for call in (lambda: results(result, **options), lambda: fit(y, x, **options)):
        with pytest.raises(InputError, match=message):
            call()


def test_the_papers_method_and_a_part_of_a_result_are_refused(moved):
    y, x, result = moved
    with pytest.raises(InputError, match="directions but not their size"):
        fit(y, x, method="paper", effect="total")
    paper = fit(y, x, method="paper")
    assert "total_estimate" not in results(paper, effect="direct")
    with pytest.raises(InputError, match="directions but not their size"):
        results(paper, effect="total")
    for part in ({"response": slice(50)}, {"sample": slice(50)}):
        with pytest.raises(InputError):
            with_effect(result.isel(part), "total")


@pytest.mark.parametrize("m", [500, 6000])
def test_the_rotation_unmixes_causes_that_correlate(m):
    rng = np.random.default_rng(0)
    true = rng.normal(0, 8, (m, 4)) * (rng.random((m, 4)) < [0.03, 0.1, 0.3, 0.5])
    mixed = true @ (np.eye(4) + np.triu(np.full((4, 4), 0.7)) - 0.4) + rng.normal(0, 0.3, (m, 4))
    rotation = oblique_rotation(mixed, np.full((m, 4), 0.09))
    correlation = np.abs(np.corrcoef(true.T, (mixed @ rotation).T)[:4, 4:])
    assert sorted(correlation.argmax(axis=1)) == [0, 1, 2, 3]
    assert correlation.max(axis=1).min() > 0.95
    np.testing.assert_allclose(np.linalg.norm(np.linalg.inv(rotation), axis=1), 1)


def test_a_terms_effect_on_a_factor_is_the_regression_of_its_scores():
    y, x, _ = trial(8, n=200, m=600)
    result = fit(y, x)
    rotated = explain_factors(result, rotation="oblique")
    np.testing.assert_allclose(
        rotated["scores"].values @ rotated["loadings"].values.T,
        result["scores"].values @ result["loadings"].values.T,
        atol=1e-9,
    )
    for number in (1, 2, 3):
        factor = rotated.isel(factor=number - 1).sel(term="treated")
        regression = sm.OLS(factor["scores"].values, sm.add_constant(x)).fit(cov_type="HC2")
        assert float(factor["effect"]) == pytest.approx(regression.params["treated"], abs=0.01)
        # The error of Gamma is added, and is large only where the effect is.
        ratio = float(factor["effect_std_error"]) / regression.bse["treated"]
        assert 0.98 < ratio < (3 if number == programme(result) else 1.1)
        assert (float(factor["effect_q_value"]) < 0.01) == (number == programme(result))


def test_a_column_is_credited_only_with_what_it_adds_to_the_design():
    y, x, _ = trial(9, n=100)
    result = fit(y, x)
    rotated = explain_factors(result, rotation="oblique")["scores"].values
    rng, at = np.random.default_rng(0), programme(result) - 1
    sheet = pd.DataFrame(index=result["sample"].values)
    sheet["stage"] = np.where(x["treated"], rng.choice(["early", "late"], 100), "none")
    sheet["arm"] = np.where(x["treated"], "drug", "placebo")
    sheet["marker"] = rotated[:, at] + rng.normal(size=100)
    found = explain_factors(result, sheet, rotation="oblique").isel(factor=at)
    assert found["r_squared"].sel(column=["stage", "arm"]).min() > 0.5
    assert found["added_r_squared"].sel(column=["stage", "arm"]).max() < 0.02
    design = sm.add_constant(x.values)
    base = sm.OLS(rotated[:, at], design).fit()
    for name, values in {"stage": sheet["stage"] == "late", "marker": sheet["marker"]}.items():
        full = sm.OLS(rotated[:, at], np.column_stack([design, values * 1.0])).fit()
        p_value = float(found["added_p_value"].sel(column=name))
        assert p_value == pytest.approx(full.compare_f_test(base)[1], rel=1e-6)
