"""A small study with levels, a batch and a sample sheet, run once."""

import numpy as np
import pandas as pd
import pytest

import ghive


@pytest.fixture(scope="session")
def study():
    """Counts in three arms. The plate follows the arm, and the first six genes respond to it."""
    rng = np.random.default_rng(3)
    n, m = 90, 40
    arm = np.tile(["placebo", "low-dose", "high dose"], n // 3)
    plate = rng.random(n) < np.where(arm == "high dose", 0.75, 0.3)
    sheet = pd.DataFrame(
        {
            "arm": arm,
            "sex": rng.choice(["F", "M"], n),
            "age": rng.normal(50, 10, n).round(),
            "plate": np.where(plate, "P2", "P1"),
        },
        index=pd.Index([f"s{i}" for i in range(n)], name="id"),
    )
    slopes = np.where(np.arange(m) < 6, rng.choice([-0.8, 0.8], m), 0)
    eta = 3 + np.outer(arm == "high dose", slopes) + np.outer(plate, rng.normal(0, 1, m))
    eta += np.outer(sheet["sex"] == "M", rng.normal(0, 0.3, m))
    counts = pd.DataFrame(rng.poisson(np.exp(eta)), sheet.index, [f"g{i}" for i in range(m)])
    return sheet, counts


@pytest.fixture(scope="session")
def run_study(study, tmp_path_factory):
    """Run the study with other settings, in one store, and open the run."""
    store, table = tmp_path_factory.mktemp("findings"), pd.concat(study, axis=1).reset_index()
    usual = {"responses": "g*", "id_column": "id", "family": "poisson", "k": 1, "direct": True}
    usual |= {"formula": "arm * sex + age", "reference": "arm=placebo"}

    def run(**settings):
        summary = ghive.run(
            table, store=store, **usual | {"identification": "orthogonal"} | settings
        )
        return ghive.open_run(summary.run, store)

    run.store = store
    return run


@pytest.fixture(scope="session")
def tree(run_study):
    return run_study()
