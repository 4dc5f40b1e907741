"""Each walk-through's commands are run, and must print what the walk-through shows."""

import re
import runpy
import shlex
import sys

import pytest

import ghive

NUMBER = r"(-?\d+(?:\.\d+)?)"


def assert_printed(line, output):
    """The words must match, whole numbers exactly, and decimals to one in their last place."""
    pieces = re.split(NUMBER, " ".join(line.split()))
    pattern = NUMBER.join(map(re.escape, pieces[::2]))
    shown = [
        pytest.approx(float(text), abs=1.5 / 10 ** len(text.split(".")[1]))
        if "." in text
        else int(text)
        for text in pieces[1::2]
    ]
    matches = re.finditer(pattern, " ".join(output.split()))
    assert shown in [list(map(float, match.groups())) for match in matches], (line, output)


@pytest.fixture
def follow(shared_data, examples, cli, capsys, monkeypatch):
    """Follow a walk-through, checking each output shown; return all that was printed."""
    for path in shared_data.iterdir():
        (examples / "data" / path.name).symlink_to(path)

    def run(command):
        program, *arguments = shlex.split(command)
        if program == "ghive":
            done = cli(*arguments)
            assert done.status == 0, (command, done.err)
            return done.out
        monkeypatch.setattr(sys, "argv", arguments)
        runpy.run_path(str(examples.parent / arguments[0]), run_name="__main__")
        return capsys.readouterr().out

    def follow(name):
        text = (examples / name / "README.md").read_text()
        steps = re.findall(r"```sh\n([^`]+)```\n\n```text\n([^`]+)```", text)
        assert len(steps) == text.count("```sh") == text.count("```text") > 0
        printed = ""
        for commands, shown in steps:
            output = "".join(map(run, commands.splitlines()))
            for line in shown.splitlines():
                assert_printed(line, output)
            printed += output
        return printed

    return follow


def test_mesothelioma(follow):
    rows = re.findall(r"^\w+ +(-?0\.\d{4}) +(-?0\.\d{4})", follow("mesothelioma"), re.MULTILINE)
    paper_naive, naive = zip(*rows, strict=True)
    assert len(naive) == 9
    assert naive == paper_naive

    diagnosis = ghive.open_run()["infer"].to_dataset().sel(response="mesothelioma")
    assert (diagnosis["q_value"].drop_sel(term="Intercept") > 0.05).all()
    platelets = diagnosis.sel(term="platelets")
    assert platelets["naive_estimate"] < platelets["estimate"] < 0


@pytest.mark.parametrize("name", ["nhanes", "rnaseq"])
def test_the_figures_shown_are_printed(name, follow):
    follow(name)


@pytest.mark.parametrize("line", ["RMSE 0.12 at K = 6", "RMSE 0.10 at K = 7", "Bias 0.10 at K = 6"])
def test_a_stale_figure_is_noticed(line):
    assert_printed("RMSE  0.11 at K = 6", "RMSE 0.10 at K = 6")
    with pytest.raises(AssertionError):
        assert_printed(line, "RMSE 0.10 at K = 6")
