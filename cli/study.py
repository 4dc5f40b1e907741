"""The command that runs a simulation study."""

from dataclasses import asdict
from typing import Annotated, Any

from cyclopts import Parameter

from ghive.cli import terminal
from ghive.cli.flags import JsonFlag, QuietFlag, given, with_flags
from ghive.cli.progress import Progress
from ghive.flows.settings import validated
from ghive.flows.study import StudySettings, run_study


# A study is divided into batches of replicates, so the settings of an analysis's blocks are idle.
@with_flags(StudySettings, without=("block_size", "checkpoint_seconds"))
def study(
    target: Annotated[str, Parameter(help="paper, or a run: its id, latest or previous.")],
    *,
    replicates: Annotated[
        int | None, Parameter(help="Data sets to simulate from a run, from 20. Default: 100.")
    ] = None,
    seed: Annotated[int, Parameter(help="The seed of the simulations.")] = 0,
    json: JsonFlag = False,
    quiet: QuietFlag = False,
    **flags: Any,
) -> None:
    flags |= {"target": target, "replicates": replicates, "seed": seed}
    settings = validated(StudySettings, given(flags))
    with Progress(quiet) as progress:
        summary = run_study(settings, progress)
    terminal.answer(asdict(summary), _as_text, json)


def _as_text(study: dict[str, Any]) -> None:
    terminal.bullets(f"Study {study['run']} of {study['studied']}", study["sentences"])
    for table in study["tables"]:
        terminal.heading(table["title"])
        terminal.table(table["columns"], table["rows"])
    terminal.say(f"\nReport: {study['report']}")
