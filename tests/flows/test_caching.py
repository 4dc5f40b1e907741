"""What is reused, what is recomputed, and what happens to damage."""

import errno
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import ghive
from ghive.flows import retries
from ghive.inputs import build
from ghive.store.errors import DamageError, StoreError
from ghive_lib.errors import InputError

AFTER_K = ["select_k", "project", "infer", "report"]


def computed(summary):
    return [stage for stage, state in summary.stages.items() if state == "computed"]


def result_of(summary):
    return ghive.open_run(summary.run, summary.store)["infer"].to_dataset()


def test_each_setting_reruns_only_what_follows_from_it(analyse):
    first = analyse()
    assert computed(first) == ["ingest", "naive", "split", "fit", "covariance", "refine", *AFTER_K]
    assert computed(analyse()) == []
    assert computed(analyse(memory="1GB", block_size=3, threads=1, identification="auto")) == []
    assert computed(analyse(alpha=0.1)) == ["infer", "report"]
    assert computed(analyse(controls="y1*,y2")) == ["project", "infer", "report"]
    for change in ({"outliers": "keep"}, {"sample_weights": "equal"}):
        assert computed(analyse(**change)) == ["refine", *AFTER_K]
    assert computed(analyse(k=1)) == ["refine", *AFTER_K]
    assert computed(analyse(method="paper")) == ["split", "fit", "covariance", *AFTER_K]
    assert computed(analyse(method="paper", k=1)) == AFTER_K
    assert computed(analyse(method="paper", seed=1)) == ["split", "fit", "covariance", *AFTER_K]


def test_content_decides_and_not_the_name_or_time_of_a_file(analyse, confounded_csv, tmp_path):
    first = analyse(method="paper")
    renamed = Path(shutil.copy(confounded_csv, tmp_path / "renamed.csv"))
    assert computed(analyse(method="paper", table=renamed)) == []
    before = renamed.stat()
    renamed.write_text(renamed.read_text().replace("x1,x2", "x2,x1"))
    os.utime(renamed, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert computed(analyse(method="paper", table=renamed)) == list(first.stages)


def test_a_file_that_changes_while_it_is_read_is_not_stored(
    analyse, confounded_csv, monkeypatch, tmp_path
):
    table, read = Path(shutil.copy(confounded_csv, tmp_path)), build.read_inputs

    def edit_then_read(*args, **options):
        pd.read_csv(confounded_csv).head(150).to_csv(table, index=False)
        return read(*args, **options)

    monkeypatch.setattr(retries, "DELAYS", ())
    monkeypatch.setattr(build, "read_inputs", edit_then_read)
    with pytest.raises(OSError, match="changed while it was being read"):
        analyse(table=table)
    assert not list(tmp_path.glob("store/stages/*/*"))


def test_damaged_stages_are_reported_and_they_alone_recomputed(analyse, flip_bit, tmp_path):
    expected = result_of(analyse())
    stages = tmp_path / "store" / "stages"
    next(stages.glob("ingest/*/data.zarr/y/c.0.0")).unlink()
    next(stages.glob("fit/*/manifest.json")).write_bytes(b'{"format": 1, "ke')
    flip_bit(next(stages.glob("infer/*/data.zarr/estimate/c.0.0")))
    shutil.rmtree(stages / "refine")
    (tmp_path / "store" / "ghive-store.json").write_text("")
    with pytest.raises(DamageError, match=r"y/c\.0\.0 is missing"):
        ghive.open_run(store=tmp_path / "store")
    again = analyse()
    assert computed(again) == ["ingest", "fit", "refine", "infer"]
    assert [notice.split("/")[1] for notice in again.notices] == ["ingest", "fit", "infer"]
    xr.testing.assert_identical(result_of(again), expected)


def test_a_moved_store_still_serves(analyse, tmp_path):
    expected = result_of(analyse())
    moved = (tmp_path / "store").rename(tmp_path / "else where [1]")
    tree = ghive.open_run(store=moved)
    xr.testing.assert_identical(tree["infer"].to_dataset(), expected)
    again = analyse(store=moved)
    assert (computed(again), list(tree.children)) == ([], list(again.stages))


def test_an_opened_run_never_reads_a_lost_chunk_as_values(analyse, confounded_csv, tmp_path):
    y = ghive.open_run(store=analyse(method="paper").store)["ingest/y"]
    expected = pd.read_csv(confounded_csv).filter(regex="^y").to_numpy()
    for key in [(3, 4), (slice(None, None, -3), [5, 0]), (-1,), (slice(5, 90, 7), slice(2, 2))]:
        assert y[key].values.tolist() == expected[key].tolist()
    (tmp_path / "store").rename(tmp_path / "moved")
    with pytest.raises(DamageError):
        y.to_numpy()


def test_a_newer_format_is_refused_and_left_alone(analyse, tmp_path):
    store = tmp_path / "store"
    store.mkdir()
    (store / "ghive-store.json").write_text(json.dumps({"format": 2}))
    for use in (analyse, lambda: ghive.open_run(store=store)):
        with pytest.raises(StoreError, match=r"format 2.*Upgrade ghive"):
            use()
    assert [path.name for path in store.iterdir()] == ["ghive-store.json"]


@pytest.mark.parametrize(
    ("error", "attempts"),
    [(OSError(errno.EIO, "hiccup"), 3), (OSError(errno.ENOSPC, "full"), 1), (InputError("bad"), 1)],
)
@pytest.mark.parametrize("direct", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_only_transient_errors_are_retried(error, attempts, direct, analyse, monkeypatch, request):
    from ghive_lib.stages import fit

    if not direct:
        request.getfixturevalue("prefect_server")
    calls, fit_block = [], fit.fit_block

    def fail_twice(*args, fold, **options):
        calls.append(fold)
        if fold == 0 and calls.count(0) <= 2:
            raise error
        return fit_block(*args, fold=fold, **options)

    monkeypatch.setattr(retries, "DELAYS", (0, 0, 0))
    monkeypatch.setattr(fit, "fit_block", fail_twice)
    if attempts == 1:
        with pytest.raises(type(error), match=error.args[-1]):
            analyse(method="paper", direct=direct)
    else:
        assert "report" in computed(analyse(method="paper", direct=direct))
    assert calls.count(0) == attempts
