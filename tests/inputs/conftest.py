import numpy as np
import pandas as pd
import pytest

from ghive.inputs.build import read_inputs
from ghive.inputs.options import IngestOptions
from ghive_lib.errors import InputError


@pytest.fixture
def ingest(tmp_path):
    """Read inputs into one Dataset, with y as floats and NaN for missing."""

    def read(table, *, memory=2**30, **options):
        result = read_inputs(
            IngestOptions(table=table, **options),
            scratch=tmp_path / "scratch",
            memory=memory,
            counts_as="negative-binomial",
        )
        dataset = result.dataset
        for name, matrix in vars(result).items():
            if name != "dataset" and matrix is not None:
                values = np.array(matrix[:, :], dtype=float)
                if matrix.dtype.kind == "i":
                    values[values == -1] = np.nan
                dataset[name] = (("sample", "response"), values, {"dtype": matrix.dtype})
        dataset.attrs["said"] = " ".join(dataset.notes + dataset.warnings)
        return dataset

    return read


@pytest.fixture
def refusal(ingest):
    """The message with which the inputs are refused."""

    def read(table, **options):
        with pytest.raises(InputError) as caught:
            ingest(table, **options)
        return str(caught.value)

    return read


@pytest.fixture
def write(tmp_path):
    def save(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def people():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "id": [f"{number:03d}" for number in range(1, 25)],
            "age": rng.normal(50, 10, 24),
            "dose": rng.uniform(1, 9, 24),
            "site": ["Bern", "Oslo", "Zürich"] * 8,
            "y1": rng.integers(0, 2, 24),
            "y2": rng.integers(0, 2, 24),
        }
    )


@pytest.fixture
def counts():
    values = np.random.default_rng(2).poisson(30, (40, 70))
    ids = pd.Index([f"{number:03d}" for number in range(40)], name="sample")
    return pd.DataFrame(values, index=ids, columns=[f"g{number}" for number in range(70)])


@pytest.fixture
def sheet(counts):
    """Describes the samples of `counts`, in another order; x is the sample's number, squared."""
    frame = pd.DataFrame({"sample": counts.index, "x": np.arange(40.0) ** 2})
    return frame.sample(frac=1, random_state=0).reset_index(drop=True)
