"""An analysis from settings to summary, with bad input answered before any engine starts."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from ghive.flows import outputs
from ghive.flows.chain import FLOW, chain
from ghive.flows.launch import launch
from ghive.flows.retries import with_retries
from ghive.flows.run import Listener, Run, start_run
from ghive.flows.settings import Settings
from ghive.flows.summary import Summary, summarise
from ghive.store.keys import Recipe
from ghive.tasks.job import Job


def run_analysis(settings: Settings, listener: Listener | None = None) -> Summary:
    """What `ghive run` and `ghive.run` do."""
    with checked_run(settings, listener) as (run, stages):
        launch(run, stages, settings, lambda: summarise(run.store, run.record).markdown())
        return finish(run, settings)


@contextmanager
def checked_run(
    settings: Settings, listener: Listener | None = None
) -> Iterator[tuple[Run, list[Recipe]]]:
    """A started run whose input has been read and found to suit its settings."""
    outputs.check_destinations(settings)
    stages = with_retries(partial(chain, settings))
    with start_run(FLOW, settings, stages, listener) as run:
        run.execute(stages[:1])
        outputs.check_content(settings, run.artifact(stages[0]))
        if not run.has_stored(stages):
            _check_against_data(settings, run)
        yield run, stages


def finish(run: Run, settings: Settings) -> Summary:
    written = outputs.write_all(settings, run.store, run.record)
    return summarise(run.store, run.record, written)


def _check_against_data(settings: Settings, run: Run) -> None:
    from ghive.tasks.preflight import check_analysis

    if settings.workers or settings.scheduler:
        from ghive.flows.engine.cluster import check_installed

        check_installed()
    job = Job(run.record.stage("infer").recipe, run.workspace)
    projection = run.record.stage("project").recipe.params
    check_analysis(job, method=settings.method, k=settings.k, **projection)
