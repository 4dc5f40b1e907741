"""The study flow: redo the paper's simulations, or simulate from one of the store's runs."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from ghive.flows import chain
from ghive.flows.launch import launch
from ghive.flows.run import Listener, Run, start_run
from ghive.flows.settings import Execution
from ghive.report import PAGE
from ghive.store.files import replace_file
from ghive.store.keys import Recipe
from ghive.store.layout import Store
from ghive.store.runs import find_run, sound_artifact
from ghive.tasks.job import Job
from ghive.tasks.study import experiment, model, replicates, report
from ghive_lib.errors import InputError
from ghive_lib.study import designs

FLOW = "ghive-study"
PAPER = "paper"
REPLICATES, QUICK_REPLICATES = 100, 20


class StudySettings(Execution):
    target: str
    quick: bool = False
    replicates: int | None = Field(default=None, ge=QUICK_REPLICATES, le=10_000)
    seed: int = Field(default=0, ge=0)
    out: Path | None = None

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.replicates and self.target == PAPER:
            raise ValueError(
                "The paper's study has the paper's replicate counts: drop --replicates."
            )
        if self.replicates and self.quick:
            raise ValueError("--quick sets the number of replicates. Drop it or --replicates.")
        return self


@dataclass(frozen=True)
class StudySummary:
    run: str
    studied: str  # "paper", or the id of a run
    sentences: list[str]
    tables: list[dict[str, Any]]
    stages: dict[str, str]  # "computed" or "cached"
    report: str
    figures: list[str]


def run_study(settings: StudySettings, listener: Listener | None = None) -> StudySummary:
    """What `ghive study` does."""
    if settings.out:
        _check_folder(settings.out)
    if settings.workers or settings.scheduler:
        from ghive.flows.engine.cluster import check_installed

        check_installed()
    if settings.target == PAPER:
        stages = _paper_stages(settings)
    else:
        run_id, stages = _run_stages(settings)
        settings = settings.model_copy(update={"target": run_id})
    with start_run(FLOW, settings, stages, listener) as run:
        if settings.target != PAPER and not run.has_stored(stages):
            model.check_memory(Job(run.record.stage("model").recipe, run.workspace))
        launch(run, stages, settings, lambda: _markdown(run, stages[-1]))
        return _finish(run, stages[-1], settings)


def _paper_stages(settings: StudySettings) -> list[Recipe]:
    planned = designs.QUICK if settings.quick else designs.FULL
    stages = [experiment.plan(name, each, seed=settings.seed) for name, each in planned.items()]
    return [*stages, report.plan(stages, quick=settings.quick)]


def _run_stages(settings: StudySettings) -> tuple[str, list[Recipe]]:
    store = Store.existing(settings.store)
    record = find_run(store, settings.target, chain.FLOW)
    # These two go on the study's record as well, so that gc keeps them for as long as the study.
    ingest, result = (sound_artifact(store, record, name).recipe for name in ("ingest", "infer"))
    analysis = {"alpha": result.params["alpha"]}
    for stage in ("split", "select_k", "project"):
        analysis |= record.stage(stage).recipe.params
    truth = model.plan(ingest, result, analysis=analysis)
    count = settings.replicates or (QUICK_REPLICATES if settings.quick else REPLICATES)
    draws = replicates.plan(ingest, truth, replicates=count, seed=settings.seed)
    return record.id, [ingest, result, truth, draws, report.plan([truth, draws])]


def _check_folder(out: Path) -> None:
    nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"--out {out} is not a folder that can be written to. Choose another.")


def _markdown(run: Run, page: Recipe) -> str:
    # The sentences hold none of the user's names, so they need no escaping.
    lines = [f"- {sentence}" for sentence in run.artifact(page).attrs["sentences"]]
    where = (run.artifact(page).path / PAGE).relative_to(run.store.root).as_posix()
    return "\n".join([f"# ghive study {run.record.id}", "", *lines, f"- In the store: `{where}`"])


def _finish(run: Run, page: Recipe, settings: StudySettings) -> StudySummary:
    artifact = run.artifact(page)
    found, folder = artifact.attrs, settings.out or artifact.path
    if settings.out:
        folder.mkdir(parents=True, exist_ok=True)
        for name in found["files"]:
            replace_file(folder / Path(name).name, artifact.read(name))
    return StudySummary(
        run=run.record.id,
        studied=settings.target,
        sentences=found["sentences"],
        tables=found["tables"],
        stages={entry.recipe.stage: entry.state for entry in run.record.stages},
        report=str(folder / PAGE),
        figures=[str(folder / name) for name in found["files"] if name != PAGE],
    )
