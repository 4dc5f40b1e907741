import numpy as np
import openpyxl
import pandas as pd
import pytest

from ghive.report.export import check_destination, write_table
from ghive_lib.errors import InputError

NAMES = ["=cmd()", "+a", "-b", "@c", "-5", "Zürich, CH"]
RESULTS = pd.DataFrame({"response": NAMES, "estimate": [-0.1, 1 / 3, np.nan, 1e-300, np.inf, 2]})


@pytest.mark.parametrize("suffix", ["csv", "tsv", "csv.gz", "tsv.gz"])
def test_text_files_keep_numbers_exact_and_formulas_inert(suffix, tmp_path):
    write_table(RESULTS, path := tmp_path / f"out.{suffix}")
    back = pd.read_csv(path, sep="\t" if "tsv" in suffix else ",", float_precision="round_trip")
    assert list(back.response) == ["'=cmd()", "'+a", "'-b", "'@c", "-5", "Zürich, CH"]
    assert back.estimate.equals(RESULTS.estimate)
    assert list(RESULTS.response) == NAMES


def test_excel_stores_names_as_text(tmp_path):
    write_table(RESULTS, path := tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(path).active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(n, "s") for n in NAMES]
    assert [cell.value for cell in sheet["B"][1:]] == [-0.1, 1 / 3, None, 1e-300, "inf", 2]


def test_parquet_is_exact(tmp_path):
    write_table(RESULTS, path := tmp_path / "out.parquet")
    assert pd.read_parquet(path).equals(RESULTS)


def test_a_failed_write_keeps_the_earlier_file(write, tmp_path):
    path = write("earlier", "out.parquet")
    with pytest.raises(ValueError, match="convert"):
        write_table(pd.DataFrame({"a": [object()]}), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(("name", "cause"), [("out.doc", ".parquet"), ("no/out.csv", "not exist")])
def test_a_bad_destination_is_refused(name, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        check_destination(tmp_path / name)


@pytest.mark.parametrize("kind", ["float64", "float32"])
def test_text_is_what_pandas_writes(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("ghive.report.export._CELLS_AT_ONCE", 8)
    numbers = pd.Series([0.1, 1 / 3, 1e-7, 1e16, 2.0, -0.0, float("nan"), float("inf")], dtype=kind)
    frame = pd.DataFrame({"x": numbers, "n": range(8), "holds": numbers > 1, "name": "a,b"})
    for rows in (frame, frame[:0]):
        write_table(rows, tmp_path / "table.csv")
        assert (tmp_path / "table.csv").read_text() == rows.to_csv(index=False)
