"""A store's shared copy. Each new local store stands for a machine that starts empty."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import fsspec
import pandas as pd
import pytest
import xarray as xr

import ghive
from ghive.flows import retries
from ghive.flows.settings import load_settings
from ghive.flows.staging import staged
from ghive.inputs.identity import describe
from ghive.store import cleanup, mirror
from ghive.store.remote import Remote
from ghive.tasks.job import Job

USUAL = ["--responses", "y*", "--covariates", "x*", "--family", "poisson", "--k", 2, "--direct"]


class Objects:
    """The remote as another client sees it."""

    def __init__(self, url):
        self.system, self.root = fsspec.url_to_fs(
            url, skip_instance_cache=True, use_listings_cache=False
        )

    def names(self, folder=""):
        return [p.removeprefix(f"{self.root}/") for p in self.system.find(f"{self.root}/{folder}")]

    def alter(self, folder, change):
        (name,) = self.names(folder)
        path = f"{self.root}/{name}"
        self.system.pipe_file(path, change(self.system.cat_file(path)))


def flipped(content):
    at = content.index(b"\x28\xb5\x2f\xfd") + 12  # inside the first compressed chunk
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


def silent_at_the_end(self, record, update=mirror.Mirror.update):
    """A killed run leaves the remote without a last word."""
    return record.status == "running" and update(self, record)


def computed(summary):
    return [stage for stage, state in summary.stages.items() if state == "computed"]


def result_of(summary):
    return ghive.open_run(summary.run, summary.store)["infer"].to_dataset()


def test_an_empty_machine_reuses_and_a_colleague_audits(analyse, remote, cli, tmp_path):
    first = analyse(remote=remote, method="paper")
    second = analyse(remote=remote, method="paper", alpha=0.1, store=tmp_path / "empty")
    assert (computed(second), second.notices) == (["infer", "report"], [])
    assert Objects(remote).names("checkpoints") == []

    def ask(*arguments):
        done = cli(*arguments, "--remote", remote, "--store", "colleague", "--json")
        assert done.status == 0, done.err
        return done.json

    assert [run["id"] for run in ask("runs")] == [second.run, first.run]
    assert {stage["action"] for stage in ask("status")["stages"]} == {"reuse"}
    assert ask("show")["summary"]["findings"] == second.findings
    assert ask("diff")["settings"] == {"alpha": [0.05, 0.1]}
    assert len(ask("results", "--top", 3)["rows"]) == 3
    assert len(ask("verify")["checks"]) == 11
    redone = ask("verify", first.run, "--recompute")["checks"]
    assert {check["recomputed"] for check in redone} == {"identical"}
    tree = ghive.open_run(first.run, tmp_path / "notebook", remote)
    xr.testing.assert_identical(tree["infer"].to_dataset(), result_of(first))
    assert cli("verify", "--store", "colleague").status == 0


def test_a_stopped_run_resumes_on_an_empty_machine(analyse, remote, monkeypatch, cli, tmp_path):
    settings = {"block_size": 4, "checkpoint_seconds": 0}
    expected, publish = result_of(analyse(**settings)), Job.publish

    def stop_at(place, store):
        def or_stop(job, artifact, content):
            if artifact.path.name.startswith(place):
                raise KeyboardInterrupt
            return publish(job, artifact, content)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
            patch.setattr(Job, "publish", or_stop)
            patch.setattr(mirror.Mirror, "update", silent_at_the_end)
            analyse(**settings, remote=remote, store=tmp_path / store)

    stop_at("fold1-start4", "first")
    stop_at("state3", "second")
    notices = cli("show", "latest", "fit", "--store", "second", "--json").json["notices"]
    assert notices == ["fit resumes with 4 of 6 blocks done."]
    assert {run["status"] for run in cli("runs", "--remote", remote, "--json").json} == {
        "unfinished"
    }
    assert cli("gc", "--keep", 0, "--delete", "--remote", remote, "--json").json["items"] == []

    last = analyse(**settings, remote=remote, store=tmp_path / "third")
    assert (computed(last)[0], last.notices) == ("refine", ["refine resumes from a checkpoint."])
    xr.testing.assert_identical(result_of(last), expected)
    assert Objects(remote).names("checkpoints") == []


def test_damaged_objects_are_never_used_and_get_replaced(analyse, remote, cli, tmp_path):
    expected, objects = result_of(analyse(remote=remote, method="paper")), Objects(remote)
    objects.alter("stages/fit", flipped)
    objects.alter("stages/infer", lambda content: content[: len(content) // 2])
    other = objects.system.cat_file(f"{objects.root}/{objects.names('stages/naive')[0]}")
    objects.alter("stages/split", lambda content: other)  # sound, but of another key

    found = cli("verify", "--remote", remote, "--store", tmp_path / "store", "--json")
    damaged = [check["name"].split("/")[0] for check in found.json["checks"] if check["problems"]]
    assert (found.status, damaged) == (1, ["split", "fit", "infer"])
    assert cli("show", "latest", "infer", "--remote", remote).status == 1
    again = analyse(remote=remote, method="paper", store=tmp_path / "empty")
    assert (computed(again), len(again.notices)) == (damaged, 3)
    xr.testing.assert_identical(result_of(again), expected)
    assert cli("verify", "--remote", remote).status == 0


def test_local_damage_is_mended_from_the_remote(analyse, flip_bit, tmp_path):
    analyse(remote=tmp_path / "remote", method="paper")
    flip_bit(next(tmp_path.glob("store/stages/infer/*/data.zarr/estimate/c.0.0")))
    again = analyse(remote=tmp_path / "remote", method="paper")
    assert computed(again) == []
    assert again.notices[0].endswith("so it is fetched again.")


def test_two_writers_of_one_key(analyse, remote, cli, tmp_path):
    def on(machine):
        return analyse(remote=remote, method="paper", block_size=4, store=tmp_path / machine)

    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(on, "ab")
    xr.testing.assert_identical(result_of(one), result_of(other))
    assert cli("verify", "--remote", remote).status == 0
    assert computed(on("c")) == []


def test_an_interrupted_upload_leaves_no_object(analyse, monkeypatch, cli, tmp_path):
    def half(self, source, target):
        if b"/naive_estimate/" in (content := Path(source).read_bytes()):
            Path(target).write_bytes(content[: len(content) // 2])
            raise ConnectionResetError("cut")
        shutil.copy(source, target)

    remote = tmp_path / "remote"
    with monkeypatch.context() as patch:
        patch.setattr(type(fsspec.filesystem("file")), "put_file", half)
        first = analyse(remote=remote, method="paper")
    assert "only in the local store" in first.notices[-1]
    assert cli("verify", "--remote", remote).status == 0
    assert cli("runs", "--remote", remote, "--json").json[0]["status"] == "unfinished"
    assert computed(analyse(remote=remote, method="paper")) == []
    assert computed(analyse(remote=remote, method="paper", store=tmp_path / "empty")) == []


@pytest.mark.slow
def test_an_outage_loses_nothing_and_shows_no_credential(
    bucket, dead_endpoint, confounded_csv, monkeypatch, cli, tmp_path
):
    command = ["run", confounded_csv, *USUAL, "--remote", bucket, "--json"]
    with monkeypatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", dead_endpoint)
        done, asked = cli(*command), cli("show", "--remote", bucket)
    assert (done.status, asked.status) == (0, 1)
    outage, outcome = done.json["notices"]
    assert "cannot be used" in outage
    assert "only in the local store" in outcome
    assert cli("verify").status == 0
    assert set(cli(*command).json["stages"].values()) == {"cached"}
    assert set(cli(*command, "--store", "empty").json["stages"].values()) == {"cached"}
    secret = os.environ["AWS_SECRET_ACCESS_KEY"]
    files = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert not any(secret.encode() in content for content in files)
    assert secret not in done.out + done.err + asked.err


def test_gc_takes_from_the_remote_only_what_none_of_its_runs_needs(
    analyse, remote, cli, monkeypatch, tmp_path
):
    old = analyse(remote=remote, method="paper")
    analyse(remote=remote, method="paper", alpha=0.1, store=tmp_path / "other")
    objects = Objects(remote)
    objects.system.pipe_file(f"{objects.root}/stages/notes.txt", b"not the store's")
    before = objects.names()
    assert cli("gc", "--delete", "--remote", remote, "--json").json["items"] == []
    listed = cli("gc", "--keep", 1, "--remote", remote, "--json").json["items"]
    assert ([item["kind"] for item in listed], objects.names()) == (
        ["run", "artifact", "artifact"],
        before,
    )
    cli("gc", "--keep", 1, "--delete", "--remote", remote, "--store", old.store)
    assert set(before) - set(objects.names()) == {item["path"] for item in listed}
    assert cli("verify", "--remote", remote).status == 0
    assert cli("verify", old.run, "--store", old.store).status == 0

    objects.alter("runs", lambda content: content.replace(b"0.1", b"0.2"))
    assert cli("gc", "--keep", 0, "--delete", "--remote", remote).status == 1
    assert len(objects.names()) == len(before) - 3


def test_gc_spares_a_run_that_begins_meanwhile(analyse, cli, monkeypatch, tmp_path):
    remote, delete = tmp_path / "remote", Remote.delete
    analyse(remote=remote, method="paper")

    def delete_then_run(self, name):
        delete(self, name)
        if name.startswith("runs/"):
            analyse(remote=remote, method="paper")

    monkeypatch.setattr(Remote, "delete", delete_then_run)
    items = cli("gc", "--keep", 0, "--delete", "--remote", remote, "--json").json["items"]
    assert [item["kind"] for item in items] == ["run"]
    assert cli("verify", "--remote", remote).status == 0


def test_gc_gives_up_an_unfinished_run_only_when_it_is_old(analyse, cli, monkeypatch, tmp_path):
    monkeypatch.setattr(mirror.Mirror, "update", silent_at_the_end)
    analyse(remote=tmp_path / "remote", method="paper")
    command = ["gc", "--keep", 0, "--remote", "remote", "--json"]
    assert cli(*command).json["items"] == []
    monkeypatch.setattr(cleanup, "_LEASE", timedelta(0))
    assert len(cli(*command).json["items"]) == 10


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--remote", "s3://key:hunter2@bucket/x"], "Take the password"),
        (["--remote", "s3://bucket/x?sig=hunter2"], "Take the password"),
        (["--remote", "smoke://signals"], "not a kind of URL"),
        (["--remote", "{web}/x?hunter2"], "cannot be a remote"),
        (["--remote", "artifacts"], "is a store"),
        (["--corrected-out", "s3://b/x.zarr"], "in one piece"),
        (["--store", "s3://bucket/x"], "Give a URL to --remote"),
        (["--out", "{web}/x.csv?hunter2"], "cannot be written to"),
        (["--out", "s3://b/x.csv", "--scores-out", "s3://b/x.csv"], "named twice"),
    ],
)
def test_a_bad_place_is_refused(flags, message, confounded_csv, cli, bucket, s3_endpoint):
    done = cli("run", confounded_csv, *USUAL, *(f.format(web=s3_endpoint) for f in flags))
    assert (done.status, message in done.err, "hunter2" in done.err) == (2, True, False)


@pytest.mark.slow
def test_inputs_and_outputs_may_be_urls(bucket, analyse, confounded_csv, cli, tmp_path):
    local, objects = analyse(out=tmp_path / "local.csv"), Objects(bucket)
    objects.system.put_file(str(confounded_csv), f"{objects.root}/in/data.csv")
    lines = [f'table = "{bucket}/in/data.csv"', f'out = "{bucket}/out/r.csv"', 'store = "store"']
    Path("a.toml").write_text("\n".join(lines))
    found = cli("run", "--config", "a.toml", *USUAL, "--json").json
    assert found["outputs"] == {"out": f"{bucket}/out/r.csv"}
    assert set(found["stages"].values()) == {"cached"}
    assert objects.system.cat_file(f"{objects.root}/out/r.csv") == Path("local.csv").read_bytes()
    assert "compute 0 of" in cli("status", "--store", "store").out
    cli("report", "--store", "store", "--out", f"{bucket}/page.html")
    assert objects.system.cat_file(f"{objects.root}/page.html") == Path(local.report).read_bytes()
    for target, status in [("top.csv", 0), ("in/data.csv", 2)]:
        assert cli("results", "--store", "store", "--out", f"{bucket}/{target}").status == status
    assert objects.system.cat_file(f"{objects.root}/top.csv").startswith(b"response,")
    missing = cli("run", f"{bucket}/absent.csv", *USUAL)
    assert (missing.status, f"{bucket}/absent.csv does not exist" in missing.err) == (2, True)

    counts = pd.read_csv(confounded_csv).filter(regex="^y")
    matrix = xr.Dataset({"counts": (("sample", "response"), counts)}, {"response": list(counts)})
    matrix.to_zarr(tmp_path / "m.zarr", consolidated=False)
    objects.system.put(str(tmp_path / "m.zarr"), f"{objects.root}/m.zarr", recursive=True)

    with staged(load_settings(table=f"{bucket}/m.zarr")) as fetched:
        assert describe(fetched) == describe(load_settings(table=tmp_path / "m.zarr"))


def test_some_of_several_sheets_may_be_urls(confounded_csv, cli, tmp_path):
    frame = pd.read_csv(confounded_csv).rename(index="s{}".format).rename_axis("id")
    for name, columns in {"counts": "^y", "one": "x1", "two": "x2"}.items():
        frame.filter(regex=columns).to_csv(f"{name}.csv")
    table, sheets = f"file://{tmp_path}/counts.csv", f"one.csv,file://{tmp_path}/two.csv"
    flags = ["--samples", sheets, "--covariates", "x*"]
    assert cli("run", table, *flags, "--method", "paper", "--k", 1, "--direct").status == 0
    recorded = cli("show", "--json").json["settings"]["samples"]
    assert recorded == [str(tmp_path / "one.csv"), f"file://{tmp_path}/two.csv"]
    assert "compute 0 of" in cli("status").out
    assert f"ghive run {table} --samples {sheets}" in cli("inspect", table, *flags).out


def test_an_input_replaced_during_its_download_is_fetched_again(monkeypatch, tmp_path):
    (table := tmp_path / "a [1].csv").write_text("old")
    local = type(fsspec.filesystem("file"))

    def get_then_replace(*arguments, get=local.get):
        get(*arguments)
        if table.read_text() == "old":
            table.write_text("newer")

    monkeypatch.setattr(retries, "DELAYS", (0,))
    monkeypatch.setattr(local, "get", get_then_replace)
    with staged(load_settings(table=f"file://{table}")) as fetched:
        assert fetched.table.read_text() == "newer"
    assert not fetched.table.exists()


@pytest.mark.slow
def test_a_signed_url_is_read_but_never_recorded(
    bucket, dead_endpoint, confounded_csv, cli, monkeypatch, tmp_path
):
    objects = Objects(bucket)
    objects.system.put_file(str(confounded_csv), f"{objects.root}/data.csv")
    plain, _, signature = (url := objects.system.url(f"{objects.root}/data.csv")).partition("?")
    assert "Signature" in signature
    assert cli("run", url, *USUAL, "--method", "paper").status == 0
    (record,) = tmp_path.glob("artifacts/runs/*")
    assert json.loads(record.read_text())["settings"]["table"] == plain
    monkeypatch.setattr(retries, "DELAYS", ())
    failed = cli("run", f"{dead_endpoint}/data.csv?{signature}", *USUAL)
    assert (failed.status, "Signature" in failed.err) == (1, False)
