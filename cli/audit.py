"""The commands that read the store. None of them imports Prefect."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from ghive.cli import audit_views
from ghive.cli.flags import SWITCH, InputFlag, JsonFlag, RemoteFlag, StoreFlag, given, with_flags
from ghive.cli.run import ConfigFlag
from ghive.cli.terminal import answer, say
from ghive.flows import ANALYSIS
from ghive.flows.analysis import chain
from ghive.flows.audit import results
from ghive.flows.audit import verify as verifying
from ghive.flows.audit.describe import describe_run, describe_stage, list_runs
from ghive.flows.audit.diff import compare_runs, last_that_differs
from ghive.flows.audit.recorded import InputFinder
from ghive.flows.audit.status import forecast
from ghive.flows.audit.written import failure_since_latest
from ghive.flows.outputs import check_page_destination, copy_report
from ghive.flows.run import planned
from ghive.flows.settings import Settings, load_settings
from ghive.flows.staging import destination, staged
from ghive.flows.stored import find_analysis
from ghive.report import PAGE
from ghive.store.cleanup import collect
from ghive.store.layout import Store
from ghive.store.runs import find_run, sound_artifact
from ghive_lib.errors import InputError
from ghive_lib.specification import Effect

_DEFAULT = Path("artifacts")
_RUN = "A run id or either end of one, latest, or previous."
RunName = Annotated[str, Parameter(help=_RUN)]


def opened_for(run: str, store: Path, remote: str | None) -> Store:
    """The store. "latest" passes over runs that failed, so a schedule's failure is told."""
    opened = Store.existing(store, remote)
    if run == "latest" and (warning := failure_since_latest(opened)):
        say(warning, "yellow", stderr=True)
    return opened


def runs(*, store: StoreFlag = _DEFAULT, remote: RemoteFlag = None, json: JsonFlag = False) -> None:
    answer(list_runs(Store.existing(store, remote)), audit_views.runs, json)


def show(
    run: RunName = "latest",
    stage: Annotated[str | None, Parameter(help="A stage of that run.")] = None,
    *,
    store: StoreFlag = _DEFAULT,
    remote: RemoteFlag = None,
    json: JsonFlag = False,
) -> None:
    opened = opened_for(run, store, remote)
    record = find_run(opened, run)
    if stage is None:
        answer(describe_run(opened, record), audit_views.run, json)
    else:
        answer(describe_stage(opened, record, stage), audit_views.stage, json)


@with_flags(Settings)
def status(
    target: Annotated[
        str | None, Parameter(help="A table, or a run whose settings to use. Default: latest.")
    ] = None,
    *,
    config: ConfigFlag = None,
    input: InputFlag = None,
    json: JsonFlag = False,
    **flags: Any,
) -> None:
    flags, name, baseline = given(flags), target or "latest", None
    if (
        config is None
        and re.fullmatch(r"latest|previous|[0-9a-f-]+", name)
        and not Path(name).is_file()
    ):
        opened = Store.existing(flags.get("store", _DEFAULT), flags.get("remote"))
        baseline, finder = find_run(opened, name, ANALYSIS), InputFinder(opened, input or ())
        finder.require_read_by([baseline])
        settings = finder.settings_of(baseline, **flags)
    else:
        settings = load_settings(config, table=target, **flags)
    if settings.by:
        raise InputError("Each level of --by is a run. Name one: `ghive runs` lists them.")
    with staged(settings) as local:
        recipes = planned(chain(local))
    found = forecast(Store.at(settings.store, settings.remote), recipes, baseline)
    answer(found, audit_views.status, json)


def diff(
    a: Annotated[
        str | None, Parameter(help=f"{_RUN} Default: the last run before B that differs from it.")
    ] = None,
    b: RunName = "latest",
    *,
    store: StoreFlag = _DEFAULT,
    remote: RemoteFlag = None,
    json: JsonFlag = False,
) -> None:
    opened = opened_for(b, store, remote)
    new = find_analysis(opened, b)
    old = (a is None and last_that_differs(opened, new)) or find_analysis(opened, a or "previous")
    answer(compare_runs(opened, old, new), audit_views.diff, json)


def verify(
    run: Annotated[
        str | None, Parameter(help=f"{_RUN} Or a file that a run wrote. Default: the whole store.")
    ] = None,
    *,
    recompute: Annotated[
        bool, SWITCH, Parameter(help="Also redo each stage from its inputs.")
    ] = False,
    input: InputFlag = None,
    store: StoreFlag = _DEFAULT,
    remote: RemoteFlag = None,
    json: JsonFlag = False,
) -> int:
    with Store.opened(store, remote) as opened:
        found = verifying.verify(opened, run, recompute=recompute, inputs=input or ())
    answer(found, audit_views.verify, json)
    damaged = [c["name"] for c in found["checks"] if c["problems"] and not c["recomputed"]]
    if remote and not json and any(not name.startswith("runs/") for name in damaged):
        say("Give that run --remote and an empty --store, so that it meets the damaged copy.")
    return 0 if found["ok"] else 1


def gc(
    *,
    keep: Annotated[
        int | None, Parameter(help="Keep only this many distinct results. Default: all.")
    ] = None,
    delete: Annotated[bool, SWITCH, Parameter(help="Delete what is listed.")] = False,
    store: StoreFlag = _DEFAULT,
    remote: RemoteFlag = None,
    json: JsonFlag = False,
) -> None:
    if keep is not None and keep < 0:
        raise InputError(f"--keep cannot be {keep}: it should be a whole number from 0.")
    with Store.opened(store, remote) as opened:
        items = [asdict(item) for item in collect(opened, keep=keep, delete=delete)]
    found = {"deleted": delete, "bytes": sum(item["bytes"] for item in items), "items": items}
    answer(found, audit_views.gc, json)


def contrast(
    run: RunName = "latest",
    *,
    responses: Annotated[str, Parameter(alias="-u", help="Weights u, such as 'y1=1,y2=-1'.")],
    terms: Annotated[str, Parameter(alias="-v", help="A contrast v: 'age', 'high - low'.")],
    alpha: Annotated[float | None, Parameter(help="Default: the run's.")] = None,
    effect: Annotated[Effect | None, Parameter(help="Default: the run's.")] = None,
    store: StoreFlag = _DEFAULT,
    remote: RemoteFlag = None,
    json: JsonFlag = False,
) -> None:
    answer(
        results.contrast(opened_for(run, store, remote), run, responses, terms, alpha, effect),
        audit_views.contrast,
        json,
    )


def report(
    run: RunName = "latest",
    *,
    out: Annotated[str | None, Parameter(help="Copy the page to this .html file.")] = None,
    store: StoreFlag = _DEFAULT,
    remote: RemoteFlag = None,
    json: JsonFlag = False,
) -> None:
    opened = opened_for(run, store, remote)
    record = find_run(opened, run)
    artifact = sound_artifact(opened, record, "report")
    if out:
        with destination(out) as path:
            check_page_destination(path)
            copy_report(artifact, path)
    found = {"run": record.id, "report": str(out or artifact.path / PAGE)}
    answer(found, lambda found: say(found["report"]), json)
