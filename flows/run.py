"""A run of any flow: reuse what the store has, compute the rest, and keep the record."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from ghive.flows.measuring import measuring
from ghive.flows.retries import with_retries
from ghive.flows.settings import Execution
from ghive.store.artifacts import Artifact, remove
from ghive.store.keys import Recipe
from ghive.store.layout import Store
from ghive.store.runs import RunRecord, StageRecord, claim, recording
from ghive.tasks.job import Block, Job, Workspace
from ghive.tasks.running import blocks_of, run_block, run_stage
from ghive_lib.errors import InputError


class Listener:
    """Hears how a run is going. This one says nothing."""

    def started(self, stage: str) -> None: ...

    def progress(self, label: str, done: int, total: int) -> None: ...

    def finished(self, entry: StageRecord) -> None: ...

    def notice(self, text: str) -> None: ...


class Direct:
    """Calls the tasks itself. `orchestration.AsTasks` hands the same calls to Prefect."""

    def stage(self, job: Job) -> None:
        with_retries(partial(run_stage, job))

    def blocks(self, job: Job, blocks: list[Block]) -> Iterable[object]:
        """Yield once for each block that is done."""
        mapper: Callable[..., Iterable[object]] = job.workspace.mapper or map
        return mapper(partial(_block_with_retries, job), blocks)

    def reuse(self, artifact: Artifact, entry: StageRecord) -> None:
        pass


def _block_with_retries(job: Job, block: Block) -> Artifact:
    return with_retries(partial(run_block, job, block))


class Run:
    def __init__(self, record: RunRecord, workspace: Workspace, listener: Listener) -> None:
        self.record, self.workspace, self.listener = record, workspace, listener
        self.store = workspace.store
        self._sound: dict[str, bool] = {}

    def artifact(self, recipe: Recipe) -> Artifact:
        return self.store.artifact(recipe.stage, recipe.key)

    def claim(self, recipes: Sequence[Recipe]) -> None:
        with_retries(partial(claim, self.store, self.record, recipes))

    def has_stored(self, recipes: Sequence[Recipe]) -> bool:
        """Whether these claimed recipes could all be served without computing anything."""
        for recipe in recipes:
            with self._working_on(recipe):
                if not self._is_stored(recipe):
                    return False
        return True

    def execute(self, recipes: Sequence[Recipe], engine: Direct | None = None) -> None:
        """Bring these claimed recipes into the store, in order."""
        engine = engine or Direct()
        for recipe in recipes:
            entry = self._entry(recipe)
            if entry.state != "pending":
                engine.reuse(self.artifact(recipe), entry)
                continue
            with self._working_on(recipe):
                computed = not self._is_stored(recipe) and self._compute(recipe, engine)
                entry.state = "computed" if computed else "cached"
            if computed:
                with_retries(partial(self.record.save, self.store))
            else:
                entry.compute_seconds = 0.0
                engine.reuse(self.artifact(recipe), entry)
            self.listener.finished(entry)

    def _is_stored(self, recipe: Recipe) -> bool:
        if recipe.key not in self._sound:
            job = Job(recipe, self.workspace)
            self._sound[recipe.key] = with_retries(partial(job.is_sound, self.artifact(recipe)))
        return self._sound[recipe.key]

    def _compute(self, recipe: Recipe, engine: Direct) -> bool:
        """False if another run got there first."""
        job = Job(recipe, self.workspace)
        self.listener.started(recipe.stage)
        waiting = f"Another run is computing {recipe.stage}; waiting for it."
        # One run at a time, so that no work is done twice and no checkpoint goes while in use.
        with self.store.lock(recipe.key, partial(self.workspace.notify, waiting)):
            if not with_retries(self.artifact(recipe).problems):
                return False
            if blocks := with_retries(partial(blocks_of, job)):
                self._compute_blocks(job, blocks, engine)
            engine.stage(job)
            with self.workspace.storage():
                remove(self.store.checkpoints(recipe.key), self.workspace.scratch)
        self._sound[recipe.key] = True
        return True

    def _compute_blocks(self, job: Job, blocks: list[Block], engine: Direct) -> None:
        missing = [block for block in blocks if not job.is_sound(job.block(block))]
        if kept := len(blocks) - len(missing):
            self.workspace.notify(
                f"{job.recipe.stage} resumes with {kept} of {len(blocks)} blocks done."
            )
        if missing:
            self.listener.progress("blocks", 0, len(missing))
            for done, _ in enumerate(engine.blocks(job, missing), start=1):
                self.listener.progress("blocks", done, len(missing))

    def _entry(self, recipe: Recipe) -> StageRecord:
        return next(entry for entry in self.record.stages if entry.recipe.key == recipe.key)

    @contextmanager
    def _working_on(self, recipe: Recipe) -> Iterator[None]:
        entry = self._entry(recipe)

        def notify(text: str) -> None:
            entry.notices.append(text)
            self.listener.notice(text)

        self.workspace.notify = notify
        with measuring(entry, self.workspace):
            yield


def workspace_for(store: Store, name: str, settings: Execution, **more: Any) -> Workspace:
    return Workspace(
        store,
        store.scratch(name),
        memory=settings.memory,
        block_size=settings.block_size,
        checkpoint_seconds=settings.checkpoint_seconds,
        threads=settings.threads,
        source=settings,
        **more,
    )


@contextmanager
def start_run(
    flow: str, settings: Execution, recipes: Sequence[Recipe], listener: Listener | None = None
) -> Iterator[Run]:
    """Record a run of these recipes; `Run.claim` adds more. Bad input leaves no record."""
    store, listener = Store.at(settings.store), listener or Listener()
    with recording(store, flow, settings.recorded()) as record:
        workspace = workspace_for(store, record.id, settings, progress=listener.progress)
        run = Run(record, workspace, listener)
        try:
            run.claim(recipes)
            yield run
        except InputError:
            store.record_path(record.id).unlink(missing_ok=True)
            raise
        except Exception as error:
            # Compiled code, such as pydantic's within Prefect, wraps Ctrl-C in an error of its own.
            if isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise
