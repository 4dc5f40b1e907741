import hashlib
import json

import pytest
import xarray as xr

from ghive.inputs.identity import describe
from ghive.inputs.options import IngestOptions
from ghive_lib.errors import InputError


def identity(table, **options):
    return describe(IngestOptions(table=table, **options))


def test_a_file_is_known_by_its_content(write):
    params, digests = identity(write("a,b\n", "one.csv"), responses="a, b*")
    assert digests == {"table": hashlib.sha256(b"a,b\n").hexdigest()}
    assert (params, digests) == identity(write("a,b\n", "two.txt"), responses=["a", "b*"])
    assert json.loads(json.dumps(params)) == params


def test_a_store_is_known_by_its_content(tmp_path):
    for name, value in {"a": 1, "b": 1, "c": 2}.items():
        xr.Dataset({"y": ("sample", [value])}).to_zarr(tmp_path / name, consolidated=False)
    assert identity(tmp_path / "a") == identity(tmp_path / "b") != identity(tmp_path / "c")


def test_any_change_to_a_frame_changes_its_digest(people):
    changed = [
        people.assign(age=people.age + 1e-13),
        people.replace({"Oslo": "Rome"}),
        people.rename(columns={"y1": "y3"}),
        people.astype({"site": "category"}),
        people.rename_axis("row"),
        people[::-1],
    ]
    assert identity(people) == identity(people.copy())
    assert len({identity(frame)[1]["table"] for frame in [people, *changed]}) == 7


def test_a_missing_file_or_plain_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv does not exist"):
        identity(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="not a zarr store"):
        identity(tmp_path)
