"""`ghive apply`: a finished fit's factors in new samples."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from ghive.cli import terminal, views
from ghive.cli.audit import RunName
from ghive.cli.flags import SWITCH, JsonFlag, RemoteFlag, StoreFlag, given, with_flags
from ghive.flows.settings import Settings
from ghive.store.layout import Store
from ghive_lib.wording import counted

_READING = ("id_column", "decimal", "encoding", "layer", "sheet", "memory")
_SHOWN_SAMPLES, _SHOWN_FACTORS = 10, 6


@with_flags(Settings, without=tuple(name for name in Settings.model_fields if name not in _READING))
def apply(
    run: RunName,
    table: Annotated[str, Parameter(help="The new samples' responses, in rows or columns.")],
    *,
    scores_out: Annotated[str | None, Parameter(help="Write their factor scores here.")] = None,
    corrected_out: Annotated[
        str | None, Parameter(help="Write their responses less the hidden factors here.")
    ] = None,
    corrected_counts: Annotated[
        bool, SWITCH, Parameter(help=Settings.model_fields["corrected_counts"].description)
    ] = False,
    store: StoreFlag = Path("artifacts"),
    remote: RemoteFlag = None,
    json: JsonFlag = False,
    **flags: Any,
) -> None:
    from ghive.flows.audit.apply import apply_run

    files = given({"scores_out": scores_out, "corrected_out": corrected_out})
    opened = Store.existing(store, remote)
    found = apply_run(opened, run, table, files, corrected_counts, **given(flags))
    terminal.answer(found, _show, json)


def _show(found: dict[str, Any]) -> None:
    rows, (present, fitted) = found["scores"], found["n_responses"]
    terminal.say(
        f"Scored {counted(len(rows), 'sample')} by run {found['run']}, on {present:,} of its "
        f"{counted(fitted, 'response')}."
    )
    factors = [name for name in rows[0] if name.startswith("factor")][:_SHOWN_FACTORS]
    cells = ([row["sample"], *(terminal.number(row[name]) for name in factors)] for row in rows)
    terminal.table(["sample", *(f">{name}" for name in factors)], [*cells][:_SHOWN_SAMPLES])
    if "scores_out" not in found["outputs"]:
        terminal.say("--scores-out writes them all, and --corrected-out the corrected responses.")
    terminal.bullets("Warnings", found["warnings"], "yellow")
    views.files(found["outputs"])
