"""The analysis: its line of stages, and the Prefect flow `analysis` that runs them.

Prefect is imported only when the flow is asked for, since that takes longer than a cached run.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from ghive.flows import ANALYSIS, BY_LEVEL, outputs, retries
from ghive.flows.audit.changes import with_changes
from ghive.flows.by_level import Analyse, Levels, levels_of, run_levels
from ghive.flows.engine.launch import (
    as_flow,
    as_tasks,
    completed,
    current_run,
    launch,
    with_artifact,
)
from ghive.flows.engine.precompiler import Precompiler
from ghive.flows.engine.session import session
from ghive.flows.run import Chain, Listener, Run, planned, start_run
from ghive.flows.settings import Settings, load_settings
from ghive.flows.settings.near_misses import hint
from ghive.flows.staging import staged
from ghive.flows.summary import Summary, summarise
from ghive.flows.unattended import FlowLog, announce, record_failure
from ghive.inputs.model.selection import control_responses, joint_tests
from ghive.store.keys import Recipe
from ghive.store.layout import new_run_id
from ghive.tasks import ingest
from ghive.tasks.covariance import covariance
from ghive.tasks.fit import fit
from ghive.tasks.infer import infer
from ghive.tasks.naive import naive
from ghive.tasks.project import project
from ghive.tasks.refine import refine
from ghive.tasks.report import report
from ghive.tasks.select_k import select_k
from ghive.tasks.split import split
from ghive.tasks.task import Executor, Job
from ghive_lib.errors import InputError
from ghive_lib.methods import check
from ghive_lib.specification import Specification

if TYPE_CHECKING:
    from prefect import Flow

    from ghive_lib.data.blocks import Data


def stages(run: Executor, spec: Specification, data: Recipe, samples: bool = True) -> None:
    """The same calls plan a run, compute it directly, or become Prefect's tasks, as `run` does."""
    run(data)  # ingest
    plain = naive(run, spec, data)
    folds = split(run, spec, data)
    fits = fit(run, spec, data, folds)
    spectrum = covariance(run, spec, data, plain, folds, fits)
    refit = refine(run, spec, data, plain, spectrum)  # None under the paper's method
    k = select_k(run, spec, data, spectrum, refit)
    projection = project(run, spec, data, fits, spectrum, refit, k)
    result = infer(run, spec, data, plain, folds, fits, spectrum, refit, k, projection)
    shown = {} if samples else {"samples": False}
    report(run, data, plain, folds, fits, spectrum, refit, k, projection, result, **shown)


def chain(settings: Settings) -> Chain:
    """The stages for these settings, and for the content that the input files have now."""
    spec = settings.specification
    data = retries.with_retries(partial(ingest.plan, settings, method=spec.method))
    return partial(stages, spec=spec, data=data, samples=settings.report_samples)


@cache
def _flow() -> "Flow[Any, Any]":
    # The name of a flow run is the id of its record, which it thus has before anything can fail.
    @as_flow(ANALYSIS, flow_run_name=new_run_id)
    def analysis(settings: Settings | dict[str, Any]) -> Any:
        """Regress many responses on covariates, adjusted for hidden confounders.

        A mapping holds the keys of a config file, and may name one as "config".
        """
        if run := current_run():
            return completed(as_tasks(run, finish))
        settings = settings if isinstance(settings, Settings) else load_settings(**settings)
        log = FlowLog()
        try:
            outcome = _unattended(settings, log)
        except Exception as error:
            record_failure(settings, log.scheduled_as, f"{type(error).__name__}: {error}")
            raise
        announce(outcome)
        return completed(outcome)

    return analysis


def _unattended(settings: Settings, log: Listener) -> Summary | Levels:
    if settings.by:
        return _by_level(settings, levels_of(settings), log, _tell_changes)
    with checked_run(settings, log) as run:
        return as_tasks(run, _finish_with_changes)


def __getattr__(name: str) -> "Flow[Any, Summary]":
    if name != "analysis":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _flow()


def run_analysis(settings: Settings, listener: Listener | None = None) -> Summary:
    """One analysis, as `ghive run` does it. Bad input is answered before any engine starts."""
    with checked_run(settings, listener) as run:
        return launch(run, _flow, finish)


def run_all(settings: Settings, listener: Listener | None = None) -> Summary | Levels:
    """The same; or under `by` one for each level, as the tasks of one flow."""
    if not settings.by:
        return run_analysis(settings, listener)
    levels, listener = levels_of(settings), listener or Listener()
    if settings.direct:
        return run_levels(settings, levels, run_analysis, listener)
    listener.started("starting Prefect")

    def by_level() -> Any:
        return completed(_by_level(settings, levels, listener, run_analysis))

    with session():
        return as_flow(BY_LEVEL)(by_level)()


def _by_level(
    settings: Settings, levels: list[str], listener: Listener, analyse: Analyse
) -> Levels:
    from ghive.flows.engine.prefect_tasks import as_task

    return with_artifact(run_levels(settings, levels, analyse, listener, as_task), BY_LEVEL)


def _tell_changes(settings: Settings, listener: Listener) -> Summary:
    with checked_run(settings, listener) as run:
        return launch(run, _flow, _finish_with_changes)


def _finish_with_changes(run: Run) -> Summary:
    return with_changes(finish(run), run)


@contextmanager
def checked_run(settings: Settings, listener: Listener | None = None) -> Iterator[Run]:
    """A started run whose input has been read and found to suit its settings."""
    with _suggesting(settings), staged(settings) as settings:
        outputs.check_destinations(settings)
        with (
            start_run(ANALYSIS, settings, chain(settings), listener) as run,
            Precompiler(settings.threads, settings.memory) as precompiler,
        ):
            if not run.is_stored("ingest"):
                precompiler.before_reading()
            _ingest(run)
            outputs.check_content(settings, run.artifact("ingest"))
            if not run.is_stored():
                families = _checked_data(run, settings.specification).families.kinds
                if not run.is_stored("naive"):
                    precompiler.before_fitting(families, settings.direct)
            yield run


@contextmanager
def _suggesting(settings: Settings) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        given = {name: getattr(settings, name) for name in sorted(settings.model_fields_set)}
        error.args = (f"{error}{hint(str(error), given, Settings)}",)
        raise


def _ingest(run: Run) -> None:
    """An input that is replaced meanwhile, whatever error that leads to, is planned for anew."""
    for delay in retries.DELAYS:
        data = run.record.stage("ingest").recipe
        try:
            return run.bring(data)
        except Exception as error:
            if not isinstance(error, ingest.InputChangedError) and data in planned(
                chain(run.settings)
            ):
                raise
        time.sleep(delay)
        run.replan(chain(run.settings))
    return run.bring(run.record.stage("ingest").recipe)


def _checked_data(run: Run, spec: Specification) -> "Data":
    """Raise now the InputError that a later stage would."""
    from ghive.tasks.data import budget, load_data

    job, ingested = Job(run.record.stage("naive").recipe, run.workspace), run.artifact("ingest")
    if isinstance(spec.k, str) or spec.k < min(ingested.variables["y"]["shape"]):
        replace(budget(job), resident=0).threads(0 if isinstance(spec.k, str) else spec.k)
    joint_tests(ingested, run.record.stage("infer").recipe.params["joint"])
    controls, data = control_responses(ingested, spec.controls or ()), load_data(job)
    check(replace(spec, controls=controls), data)
    return data


def finish(run: Run) -> Summary:
    return summarise(run.store, run.record, outputs.write_all(run.settings, run.store, run.record))
