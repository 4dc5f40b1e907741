"""A store written in format 1, which every later version must open.

The fixture was made by `python tests/store/test_format_1.py`. Once released, never remake it.
"""

import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ghive

FIXTURE = Path(__file__).with_name("format_1.zip")


@pytest.fixture
def written(tmp_path):
    """The results file of the fixture's run, with the store unpacked beside it."""
    with zipfile.ZipFile(FIXTURE) as archive:
        archive.extractall(tmp_path)
    return pd.read_csv(tmp_path / "results.csv", index_col=["response", "term"])


def test_it_opens_from_python_and_with_plain_xarray(written, tmp_path):
    tree = ghive.open_run(store=tmp_path / "artifacts")
    (group,) = tmp_path.glob("artifacts/stages/infer/*/data.zarr")
    assert tree["ingest/y"].shape == (40, 5)
    for result in (tree["infer"], xr.open_zarr(group)):
        np.testing.assert_allclose(result["estimate"].values.ravel(), written["estimate"])


def test_every_audit_command_reads_it(written, cli):
    assert [run["status"] for run in cli("runs", "--json").json] == ["completed"]
    for command in ("show", "show latest refine", "verify", "diff latest latest", "report"):
        assert cli(*command.split()).status == 0
    assert cli("gc", "--json").json["items"] == []
    found = cli("contrast", "-u", "y2", "-v", "x1", "--json").json
    assert found["std_error"] == pytest.approx(written.loc[("y2", "x1"), "std_error"])


def make_fixture():
    import ghive_lib

    truth = ghive_lib.simulate(n=40, p=1, m=5, k=1, family="gaussian", eta=1.0)
    # A DataFrame, so that the run record holds no path.
    frame = pd.concat([truth["x"].to_pandas(), truth["y"].to_pandas()], axis=1).round(2)
    with tempfile.TemporaryDirectory() as name:
        folder, store = Path(name), Path(name, "artifacts")
        ghive.run(frame, responses="y*", covariates="x1", k=1, store=store, direct=True)
        result = ghive.open_run(store=store)["infer"].to_dataset()
        result[["estimate", "std_error"]].to_dataframe().to_csv(folder / "results.csv")
        with zipfile.ZipFile(FIXTURE, "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(folder.rglob("*")):
                if path.is_file() and path.suffix != ".lock":
                    archive.write(path, path.relative_to(folder))


if __name__ == "__main__":
    make_fixture()
