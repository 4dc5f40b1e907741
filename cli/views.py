"""A finished analysis, as text."""

from typing import Any

from ghive.cli.terminal import bullets, heading, number, say, table
from ghive.report.wording import confidence

_OUTPUTS = {
    "out": "results",
    "scores_out": "scores",
    "loadings_out": "loadings",
    "joint_out": "joint tests",
    "report_out": "report",
}


def summary(run: dict[str, Any]) -> None:
    states = list(run["stages"].values())
    heading(
        f"Run {run['run']}: {states.count('computed')} stages computed, "
        f"{states.count('cached')} cached"
    )
    findings(run)
    files = {"report": run["report"]} | {_OUTPUTS[n]: path for n, path in run["outputs"].items()}
    heading("Files")
    for name, path in files.items():
        say(f"  {name:<11} {path}")


def findings(run: dict[str, Any]) -> None:
    say(run["method_sentence"])
    bullets("Findings", run["findings"])
    if run["strongest"]:
        heading("Smallest p-values (naive = adjusted + removed)")
        interval = f">{confidence(run['alpha'])} interval"
        table(
            ["response", "term", ">naive", ">adjusted", ">removed", interval, ">q", "status"],
            (
                [
                    row["response"],
                    row["term"],
                    *(number(row[name]) for name in ("naive_estimate", "estimate", "removed")),
                    f"{number(row['ci_low'])} to {number(row['ci_high'])}",
                    number(row["q_value"], 2),
                    row["status"],
                ]
                for row in run["strongest"]
            ),
        )
    bullets("Notes", run["notes"])
    bullets("Warnings", run["warnings"], "yellow")


def demo(outcome: dict[str, Any]) -> None:
    run = outcome["summary"]
    summary(run)
    say(f"  {'data':<11} {outcome['table']}")
    heading(f"Against the truth ({outcome['true_k']} hidden factors simulated, {run['k']} found)")
    table(
        ["estimate", ">error (RMSE)", ">95% intervals that hold the truth"],
        (
            [name, f"{error:.3f}", f"{outcome['coverage'][name]:.0%}"]
            for name, error in outcome["rmse"].items()
        ),
    )
