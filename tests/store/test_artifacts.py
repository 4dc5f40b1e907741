"""Artifacts against plain xarray and zarr as the independent readers."""

import errno
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
import zarr

from ghive.store.arrays import Streamed
from ghive.store.artifacts import Content, remove
from ghive.store.errors import DamageError
from ghive.store.keys import Recipe
from ghive.store.layout import Store

RECIPE = Recipe("example", "ghive.tasks.example", {"ghive.tasks.example": "0"}, {"k": 2})
COUNTS = np.arange(-1, 34, dtype="int16").reshape(7, 5)


def every_kind():
    return xr.Dataset(
        {
            "estimate": (
                ("response", "term"),
                [[0.1, np.nan], [np.inf, -0.0]],
                {"description": "d"},
            ),
            "transposed": (("term", "response"), np.arange(4, dtype="f4").reshape(2, 2).T),
            "status": ("response", np.array(["ok", "a much longer label"], dtype=object)),
            "flag": ("term", [True, False]),
            "fold": ("term", np.array([-1, 1], "int8")),
            "k": 3,
            "word": np.array("scalar text", dtype=object),
            "none": (("response", "factor"), np.zeros((2, 0))),
            "no_text": ("dropped", np.array([], dtype=object)),
            "large": ("cell", np.arange(2**20 + 3) % 251),
        },
        coords={
            "response": np.array(["007", "=é/😀"], dtype=object),
            "term": np.array(["", "b"], dtype=object),
            "source": ("term", np.array(["a", "a"], dtype=object)),
        },
        attrs={"notes": ["one", "two"], "n": 2},
    )


@pytest.fixture
def publish(tmp_path):
    def publish(dataset=None, values=COUNTS):
        streamed = {"y": Streamed(("sample", "column"), values, (3, 2), {"_FillValue": -1})}
        content = Content(
            every_kind() if dataset is None else dataset, streamed, {"page": b"hello"}
        )
        target = Store.at(tmp_path).artifact(RECIPE.stage, RECIPE.key)
        return target.publish(RECIPE, content, tmp_path / "scratch")

    return publish


def test_load_returns_what_was_published(publish):
    loaded, expected = publish().load(without=["y"]), every_kind()
    xr.testing.assert_identical(loaded, expected)
    assert dict(loaded.dtypes) == dict(expected.dtypes)


@pytest.mark.parametrize("options", [{}, {"consolidated": False}])
def test_plain_xarray_reads_the_same_without_a_warning(publish, options):
    artifact = publish()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        opened = xr.open_zarr(artifact.group, **options).load()
    expected = every_kind()
    assert (opened.attrs, set(opened.coords)) == (expected.attrs, set(expected.coords))
    for name, variable in expected.variables.items():
        assert (opened[name].dims, opened[name].attrs) == (variable.dims, variable.attrs)
        np.testing.assert_array_equal(opened[name].values.astype(variable.dtype), variable.values)
    np.testing.assert_array_equal(opened["y"], np.where(COUNTS < 0, np.nan, COUNTS))


def test_slices_cross_chunks_and_the_reference_pickles_small(publish):
    array = publish().array("y")
    for rows in (slice(None), slice(2, 7), slice(3, 3), slice(6, 99)):
        for columns in (slice(None), slice(1, 4), slice(4, 5)):
            np.testing.assert_array_equal(array[rows, columns], COUNTS[rows, columns], strict=True)
    assert len(pickle.dumps(array)) < 1000
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(array)).read(), COUNTS)


@pytest.mark.parametrize("damage", ["delete", "truncate", "flip"])
def test_damage_to_any_file_is_found_and_never_read(publish, flip_bit, damage):
    artifact = publish(every_kind()[["estimate"]])
    files = [path for path in artifact.path.rglob("*") if path.is_file()]
    assert len(files) > 15
    for path in files:
        before = path.read_bytes()
        if damage == "flip":
            flip_bit(path)
        elif damage == "truncate":
            path.write_bytes(before[: len(before) // 2])
        else:
            path.unlink()
        (problem,) = artifact.problems()
        assert path.relative_to(artifact.path).as_posix() in problem
        if path.name.startswith("c."):
            with pytest.raises(DamageError):
                artifact.load()
            with pytest.raises(DamageError):
                artifact.array(path.parent.name).read()
        path.write_bytes(before)
    assert artifact.problems() == []


def test_zarr_itself_refuses_a_flipped_bit(publish, flip_bit):
    artifact = publish()
    flip_bit(artifact.group / "estimate" / "c.0.0")
    with pytest.raises(RuntimeError, match="Zstd"):
        zarr.open_array(artifact.group / "estimate", mode="r")[:]


def test_a_failed_write_leaves_nothing(publish, tmp_path):
    class FullDisk:
        shape, dtype = COUNTS.shape, COUNTS.dtype

        def __getitem__(self, region):
            if region[0].start:
                raise OSError(errno.ENOSPC, "No space left on device")
            return COUNTS[region]

    with pytest.raises(OSError, match="No space"):
        publish(values=FullDisk())
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_rivals_all_succeed_and_a_damaged_artifact_is_replaced(publish, flip_bit, tmp_path):
    with ThreadPoolExecutor(4) as pool:
        artifacts = list(pool.map(lambda _: publish(), range(4)))
    assert [artifact.problems() for artifact in artifacts] == [[]] * 4
    flip_bit(artifacts[0].path / "page")
    assert publish().read("page") == b"hello"
    assert not list((tmp_path / "scratch").iterdir())


def test_removing_works_even_when_no_folder_can_be_made(publish, tmp_path):
    artifact = publish()
    (tmp_path / "blocked").touch()
    remove(artifact.path, tmp_path / "blocked" / "scratch")
    assert not artifact.exists()


def test_nan_in_attributes_is_refused_rather_than_written_as_invalid_json(publish):
    with pytest.raises(ValueError, match="JSON"):
        publish(xr.Dataset(attrs={"bound": float("nan")}))
