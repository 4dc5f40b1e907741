"""Verdicts follow the numbers: made-up replicates must be able to give each of them."""

import numpy as np
import pytest
import xarray as xr

from ghive.report.study import claims, measures
from ghive_lib.study.estimators import METHODS


def stages_with(data_driven_error):
    """Two settings in each experiment, in which the naive error is 1."""
    error = np.ones((40, 2, len(METHODS)))
    error[:, :, METHODS.index("data-driven")] = data_driven_error
    stage = xr.Dataset(
        {"error": (("replicate", "setting", "estimator"), error)},
        {"setting": [1, 2], "estimator": [*METHODS]},
    )
    return dict.fromkeys(measures.ERRORS, stage)


@pytest.mark.parametrize(
    ("errors", "verdict"),
    [
        ([[0.5, 0.5]], "agrees"),
        ([[0.5, 2.0]], "differs"),
        ([[0.5, 0.5], [0.5, 2.0]], "partly"),
        ([[0.5, 0.5], [2.0, 2.0]], "unclear"),
        ([[np.nan, np.nan]], "unclear"),
    ],
)
def test_verdict_on_a_ranking(errors, verdict):
    stages = stages_with(np.resize(errors, (40, 2)))
    assert claims.ranking("", stages, "data-driven", "naive").verdict == verdict


def test_the_printed_interval_is_root_n_wider():
    by_replicate = {
        "estimate": [1.0, 3.0, np.nan],
        "std_error": [0.1, 0.1, np.nan],
        "half_width": [0.2, 0.2, np.nan],
        "theta": [0.0, 0.0, 0.0],
        "projected_f": [0.9, 0.9, 0.9],
    }
    coverage = xr.Dataset({name: ("replicate", each) for name, each in by_replicate.items()})
    coverage = coverage.expand_dims(setting=[100], estimator=["data-driven"])
    printed, corrected = (
        measures.interval_outcomes(coverage, interval, 100)
        for interval in (measures.PRINTED, measures.CORRECTED)
    )

    np.testing.assert_allclose(printed["length"], [4, 4, np.nan])
    np.testing.assert_allclose(printed["covers_theta"], [1, 0, np.nan])
    np.testing.assert_allclose(corrected["covers_theta"], [0, 0, np.nan])
    np.testing.assert_allclose(corrected["covers_projected_f"], [1, 0, np.nan])
