"""Real fits for the report to describe, made once."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ghive_lib
from ghive.report.page import render

AWKWARD_RESPONSES = [
    "</script><script>window.ran = true</script>",
    '<img src="x" onerror="window.ran = true">',
    r"$\notacommand$",
    "_underscore & {{ 7 * 7 }}",
    "<!-- 遺伝子 \x07",
]
AWKWARD_TERMS = ["<b>dose</b>", "$ spent in $^"]


def fit_simulated(
    *, n=150, p=2, m=12, true_k=1, family="gaussian", edit=None, joint=None, **options
):
    data = ghive_lib.simulate(n, p, m, true_k, family=family, eta=1.5, seed=1)
    y, x = data["y"].to_pandas().astype(float), data["x"].to_pandas()
    if edit:
        edit(y, x)
    result = ghive_lib.fit(y, x, family=family, **options)
    if joint:
        test = ghive_lib.joint_test(result, list(x.columns)).expand_dims(test=[joint])
        result = result.assign({f"joint_{name}": values for name, values in test.items()})
    return result


@pytest.fixture(scope="session")
def fitted():
    return fit_simulated


@pytest.fixture(scope="session")
def result():
    """Twelve responses, of which y3 is constant, with a joint test."""

    def flatten(y, x):
        y["y3"] = 1.0

    return fit_simulated(edit=flatten, joint="both")


@pytest.fixture(scope="session")
def awkward_result():
    def rename(y, x):
        y.columns = [*AWKWARD_RESPONSES, *y.columns[len(AWKWARD_RESPONSES) :]]
        x.columns = AWKWARD_TERMS

    return fit_simulated(m=6, edit=rename, joint="<i>all</i>")


@pytest.fixture(scope="session")
def wide_result():
    """20,000 responses, of which the first 200 depend on `treated`."""
    random = np.random.default_rng(0)
    n, m = 24, 20_000
    treated = np.arange(n) % 2
    hidden = treated + random.normal(size=n)
    y = np.outer(hidden, random.normal(size=m)) + random.normal(size=(n, m))
    y[:, :200] += 4 * np.outer(treated, random.choice([-1, 1], 200))
    y = pd.DataFrame(y, columns=[f"gene{i}" for i in range(m)])
    return ghive_lib.fit(y, pd.DataFrame({"treated": treated}), family="gaussian", k=1)


@pytest.fixture(scope="session")
def page_of():
    def page(result, ingest=None, **settings):
        provenance = {
            "settings": settings,
            "data": {"table": "5e" * 32},
            "stages": {"infer": "a1b2c3"},
            "versions": {"ghive": "9.8.7"},
        }
        return render(result, xr.Dataset() if ingest is None else ingest, provenance)

    return page
