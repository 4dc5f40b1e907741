import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal


@pytest.mark.parametrize(
    ("counts_file", "sheet_file", "covariate"),
    [
        ("cheung_counts", "cheung_samples", "male"),
        ("spider_counts", "spider_sites", "soil.dry"),
        ("microbial_counts", "microbial_sites", "pH"),
    ],
)
def test_count_matrices(counts_file, sheet_file, covariate, shared_data, ingest):
    table, samples = (shared_data / f"{name}.csv" for name in (counts_file, sheet_file))
    data = ingest(table, samples=samples, covariates=covariate)
    assert data.family == "negative-binomial"
    assert_array_equal(data.y, pd.read_csv(table, index_col=0))
    assert_array_equal(data.x[:, 1], pd.read_csv(samples, float_precision="round_trip")[covariate])


@pytest.mark.parametrize(
    ("name", "responses", "covariate"),
    [
        ("mesothelioma", ["mesothelioma", "chest_ache", "dyspnoea"], "albumin"),
        ("nhanes", ["smoke", "asthma", "depression", "osteoporosis"], "systolic_bp"),
    ],
)
def test_binary_tables(name, responses, covariate, shared_data, ingest):
    path = shared_data / f"{name}.csv"
    data = ingest(path, responses=responses, covariates=covariate)
    expected = pd.read_csv(path, float_precision="round_trip").dropna(subset=covariate)
    assert data.family == "binomial"
    assert_array_equal(data.y, expected[responses])
    assert_array_equal(data.x[:, 1], expected[covariate])


def test_xpt_zeros_are_zeros(shared_data, ingest):
    path = shared_data / "GLU_J.xpt"
    data = ingest(path, responses="WTSAF2YR", formula="I(SEQN)", family="gaussian")
    # Four IBM floats a row: a base-16 exponent, then a 56-bit fraction.
    raw = path.read_bytes()
    start = raw.index(b"HEADER RECORD*******OBS") + 80
    words = np.frombuffer(raw[start:], ">u8")[: 4 * 3036].reshape(-1, 4)[:, 1].astype(np.int64)
    weights = (words % 2**56) / 2**56 * 16.0 ** ((words >> 56) - 64)
    assert (weights == 0).any()
    assert_array_equal(data.y[:, 0], weights)
