"""The command that runs a simulation study."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter
from pydantic import create_model

from ghive.cli.flags import JsonFlag, QuietFlag, given, with_flags
from ghive.flows.settings import Execution, validated

# A study is divided into batches of replicates, so the settings of an analysis's blocks are idle.
_USED: dict[str, Any] = {
    name: (field.annotation, field)
    for name, field in Execution.model_fields.items()
    if name not in ("block_size", "checkpoint_seconds")
}


@with_flags(create_model("Running", **_USED))
def study(
    target: Annotated[str, Parameter(help="paper, or a run: its id, latest or previous.")],
    *,
    quick: Annotated[
        bool, Parameter(negative="", show_default=False, help="Few replicates, for a first look.")
    ] = False,
    replicates: Annotated[
        int | None, Parameter(help="Data sets to simulate from a run, from 20. Default: 100.")
    ] = None,
    seed: Annotated[int, Parameter(help="The seed of the simulations.")] = 0,
    out: Annotated[Path | None, Parameter(help="Copy the page and figures to this folder.")] = None,
    json: JsonFlag = False,
    quiet: QuietFlag = False,
    **flags: Any,
) -> None:
    from ghive.cli import terminal
    from ghive.cli.progress import Progress
    from ghive.flows.study import StudySettings, run_study

    asked = {"target": target, "quick": quick, "replicates": replicates, "seed": seed, "out": out}
    settings = validated(StudySettings, given(flags | asked))
    with Progress(quiet) as progress:
        summary = run_study(settings, progress)
    if json:
        terminal.print_json(asdict(summary))
        return
    terminal.bullets(f"Study {summary.run} of {summary.studied}", summary.sentences)
    for table in summary.tables:
        terminal.heading(table["title"])
        terminal.table(table["columns"], table["rows"])
    terminal.say()
    terminal.say(f"Report: {summary.report}")
