"""The command that looks at the inputs without fitting them."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from ghive.cli import terminal
from ghive.cli.flags import JsonFlag, given, with_flags
from ghive.cli.run import ConfigFlag
from ghive.flows.settings import Settings, load_settings
from ghive.flows.settings.near_misses import as_flag
from ghive_lib.wording import counted, in_prose

if TYPE_CHECKING:
    from ghive.flows.audit.inspection import Inspection, Reading

_MOST_COLUMNS = 20


@with_flags(Settings)
def inspect(
    table: Annotated[str | None, Parameter(help=Settings.model_fields["table"].description)] = None,
    *,
    config: ConfigFlag = None,
    json: JsonFlag = False,
    **flags: Any,
) -> int:
    from ghive.flows.audit.inspection import inspect_inputs

    found = inspect_inputs(load_settings(config, table=table, **given(flags)))
    terminal.answer(asdict(found), lambda _: _show(found), json)
    if found.problem:
        terminal.say(f"ghive: {found.problem}", "red", stderr=True)
    return 2 if found.problem else 0


def _show(found: "Inspection") -> None:
    for table in found.tables:
        size = f"{counted(table.n_rows, 'row')}, {counted(table.n_columns, 'column')}"
        terminal.heading(f"{table.name}: {size}")
        rows: list[tuple[object, ...]] = [
            (c.name, c.kind, c.missing, c.distinct, ", ".join(text[:24] for text in c.examples))
            for c in table.columns[:_MOST_COLUMNS]
        ]
        if more := table.n_columns - len(rows):
            rows.append((f"and {more:,} more",))
        terminal.table(["column", "holds", ">missing", ">distinct", "first values"], rows)
    if found.reading:
        _show_reading(found.reading)
    if not found.command:
        return
    terminal.heading("Suggested command")
    terminal.say(f"  {found.command}")
    if found.reading and len(found.reading.terms) == 1:
        terminal.say(
            "  To estimate effects, add --covariates, and --samples if they are elsewhere."
        )
    if found.guessed:
        guesses = in_prose(map(as_flag, found.guessed))
        terminal.say(f"  Guessed from the files, so check against your study: {guesses}.")


def _show_reading(data: "Reading") -> None:
    facts = {
        "samples": f"{data.n_samples:,}, and {len(data.dropped_samples):,} dropped",
        "responses": f"{data.n_responses:,}, {data.family}",
        "values": f"{data.n_missing:,} missing; the others total {data.total:.10g}",
        "terms": in_prose(data.terms, 12),
        "annotations": in_prose(data.annotations, 12) or "none",
    }
    terminal.pairs("A run would fit", facts.items())
    terminal.say()
    corner = ([terminal.number(value, 6) for value in row] for row in data.corner)
    rows = [[sample, *row] for sample, row in zip(data.samples, corner, strict=True)]
    terminal.table(["sample", *(f">{name[-30:]}" for name in data.responses)], rows)
    terminal.bullets("Notes", data.notes)
    terminal.bullets("Warnings", data.warnings, "yellow")
