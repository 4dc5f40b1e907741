"""--by: a run for each level, and one table and one page for all."""

import re
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pytest

import ghive
import ghive_lib

HOSTILE = "<b>a,b=c</b>/.."
MODEL = {"responses": "y*", "covariates": "x*", "family": "poisson", "k": 1}


@pytest.fixture
def table(confounded_csv, tmp_path):
    frame = pd.read_csv(confounded_csv).replace({"site": {"west": HOSTILE}})
    frame.loc[:1, "site"] = "tiny"
    frame.to_csv(path := tmp_path / "sites.csv", index=False)
    return path


def test_each_level_is_the_analysis_of_its_rows(table, tmp_path):
    out, page = tmp_path / "all.csv", tmp_path / "my index.html"
    settings = MODEL | {"store": tmp_path / "store", "direct": True}
    found = ghive.run(
        table, by="site", out=out, report_out=page, terms_of_interest=True, **settings
    )
    assert {*found.runs} == {HOSTILE, "north", "south"}
    assert "2 samples cannot support" in found.refused["tiny"]

    frame, written = pd.read_csv(table), pd.read_csv(out)
    assert {*written["role"]} == {"interest"}
    for level, rows in written.groupby("level"):
        by_hand = ghive_lib.results(ghive.run(frame[frame["site"] == level], **settings))
        assert rows["estimate"].tolist() == pytest.approx(by_hand["estimate"].tolist(), rel=1e-12)
    links = {*re.findall(r'href="([^"]+\.html)"', page.read_text())}
    assert {(tmp_path / unquote(link)).read_bytes() for link in links} == {
        Path(each.report).read_bytes() for each in found.runs.values()
    }
    assert "<b>" not in page.read_text()


def test_the_levels_pages_follow_their_index_to_a_url(table, tmp_path):
    page = tmp_path / "bucket" / "index.html"
    settings = MODEL | {"store": tmp_path / "store", "direct": True}
    found = ghive.run(table, by="site", report_out=f"file://{page}", **settings)
    links = {*re.findall(r'href="([^"]+\.html)"', page.read_text())}
    assert {page.with_name(link).read_bytes() for link in links} == {
        Path(each.report).read_bytes() for each in found.runs.values()
    }


def test_a_level_is_cached_by_itself_and_the_store_tells_the_runs_apart(table, cli):
    flags = [f"--{name}={value}" for name, value in MODEL.items()]
    cli("run", table, *flags, "--where", "site=north", "--direct")
    runs = cli("run", table, *flags, "--by", "site", "--direct", "--json").json["runs"]
    assert {*runs["north"]["stages"].values()} == {"cached"}
    assert {*runs["south"]["stages"].values()} == {"computed"}
    assert "tiny: 2 samples" in cli("run", table, *flags, "--by", "site", "--direct").out
    listed = cli("runs").out
    assert "--where site=north" in listed
    assert "--by site" in listed
    assert "--where site=south" in cli("results").err
    assert cli("verify", "latest", "--recompute").status == 0
    assert "An analysis for each site" in Path(cli("report").out.strip()).read_text()
    assert cli("show").status == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"by": "sight"}, "Did you mean 'site'"),
        ({"by": "site", "nuisance": "site"}, "cannot also be in the model"),
        ({"by": "site", "corrected_out": "c.csv"}, "a corrected matrix of its own"),
        ({"by": "site", "k": 40}, "No level of --by can be analysed"),
    ],
)
def test_bad_settings_are_one_error(settings, message, table, analyse):
    with pytest.raises(ghive_lib.InputError, match=message):
        analyse(table=table, **settings)


@pytest.mark.slow
def test_levels_are_the_tasks_of_one_flow_and_dask_changes_no_number(table, analyse, tmp_path):
    plain = analyse(table=table, by="site")
    spread = analyse(table=table, by="site", direct=False, workers=2, store=tmp_path / "spread")
    assert spread.refused == plain.refused
    for level, run in plain.runs.items():
        pd.testing.assert_frame_equal(ghive_lib.results(spread.runs[level]), ghive_lib.results(run))
