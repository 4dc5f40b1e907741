"""The config file and the validation of settings."""

import pytest

from ghive.flows.settings import Settings, load_settings
from ghive_lib.errors import InputError


@pytest.fixture
def config(tmp_path):
    def write(text):
        path = tmp_path / "project" / "analysis.toml"
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8-sig")
        return path

    return write


def test_paths_come_from_the_files_folder_and_overrides_from_here(config, tmp_path):
    path = config('table = "a.csv"\nsamples = "b.csv"\nstore = "s"\nscores-out = "f.csv"\nk = 2')
    settings = load_settings(path, samples="mine.csv", k="3", alpha=None)
    folder = tmp_path / "project"
    assert (settings.table, settings.store) == (folder / "a.csv", folder / "s")
    assert settings.scores_out == folder / "f.csv"
    assert (str(settings.samples), settings.k, settings.alpha) == ("mine.csv", 3, 0.05)


def test_lists_may_be_arrays_or_text(config):
    text = (
        'table = "a"\nresponses = ["y1", "y2"]\ncovariates = "a, b*"\njoint = ["a,b", ["c", "d"]]'
    )
    settings = load_settings(config(text), memory="2GB")
    assert (settings.responses, settings.covariates) == (("y1", "y2"), ("a", "b*"))
    assert (settings.joint, settings.memory) == ((("a", "b"), ("c", "d")), 2_000_000_000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('table = "a"\ncovariats = "x"', r"covariats in .*analysis.toml. Did you mean covariates"),
        ('tabel = "a"', "Did you mean table"),
        ('table = "a"\nconfig = "b"', "Unknown setting config"),
        ("k = 2", "No table"),
        ('table = "a"\nk = -1', r"k in .*analysis.toml cannot be -1: .*auto, ratio"),
        ('table = "a"\nk = true', "cannot be True"),
        ('table = "a"\nalpha = nan', "alpha"),
        ('table = "a"\nmemory = 2', "such as 500MB"),
        ('table = "a"\ncontrols = []', "controls is empty"),
        ('table = "a"\nidentification = "controls"', "controls is empty"),
        ('table = "a"\ncontrols = "y1"\nidentification = "robust"', "Leave one of them out"),
        ('table = "a"\nid-column = "i"\nid_column = "j"', "sets id_column twice"),
        ("table = a.csv", r"not valid .*line 1"),
    ],
)
def test_a_bad_config_gets_one_message(config, text, message):
    with pytest.raises(InputError, match=message):
        load_settings(config(text))


def test_a_recorded_run_can_be_read_back(tmp_path):
    settings = load_settings(table=tmp_path / "a", joint="a,b", controls="y*", reference={"s": "n"})
    assert Settings(**settings.recorded()) == settings
