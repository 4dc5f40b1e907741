"""Read the inputs as a run would, guess the flags that are lacking, and keep nothing."""

import re
import shlex
import tempfile
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ghive.flows.settings import Settings
from ghive.flows.settings.near_misses import as_flag
from ghive.flows.staging import staged
from ghive.inputs.build import Ingested, read_inputs
from ghive.inputs.formats import Opener
from ghive.inputs.limits import tile_cells
from ghive.inputs.log import flag
from ghive.inputs.overview import Overview, guess_covariates, guess_layout, has_design, overviews
from ghive_lib.compute.tiling import spans
from ghive_lib.data.blocks import read_floats
from ghive_lib.errors import InputError
from ghive_lib.families import family_named
from ghive_lib.outline import OUTLINES

_SHOWN = 5
# What a warning may ask for in full, as `flag` writes it.
_ADVICE = re.compile(
    r"(?:[Gg]ive|add) --(transform|missing|strata|cluster|na-values|categorical)"
    r"[ =]('[^']*'|\S*[^\s.,;])"
)
_FEWEST_FOR_SIZE_FACTORS = 30


@dataclass(frozen=True)
class Reading:
    """The data that a run would fit. `corner` has the first samples' first responses."""

    family: str
    n_samples: int
    n_responses: int
    samples: list[str]
    responses: list[str]
    terms: list[str]
    corner: list[list[float]]
    total: float
    n_missing: int
    annotations: list[str]
    dropped_samples: dict[str, str]
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Inspection:
    """`reading` is under the `guessed` options too; without one, `problem` says why."""

    tables: list[Overview]
    command: str = ""
    guessed: dict[str, Any] = field(default_factory=dict)
    reading: Reading | None = None
    problem: str | None = None


def inspect_inputs(settings: Settings) -> Inspection:
    """Raises InputError only if a file cannot be opened at all."""
    with tempfile.TemporaryDirectory(prefix="ghive-") as folder, ExitStack() as stack:
        local = stack.enter_context(staged(settings))
        opener = Opener(local, settings.memory, Path(folder), stack)
        found = Inspection(overviews(opener), guessed=guess_layout(opener))
        try:
            found = _with_guesses(found, local, opener)
        except InputError as error:
            found = replace(found, problem=str(error))
    # A command that would be refused is no suggestion.
    command = _command(settings.model_copy(update=settings.urls), found.guessed)
    return replace(found, command="" if found.problem else command)


def _with_guesses(found: Inspection, settings: Settings, opener: Opener) -> Inspection:
    def read(guessed: dict[str, Any]) -> Ingested:
        options, memory = settings.model_copy(update=guessed), settings.memory
        counts_as = OUTLINES[settings.method].counts_as
        return read_inputs(options, scratch=opener.scratch, memory=memory, counts_as=counts_as)

    guessed, ingested = found.guessed, read(found.guessed)

    def adopt(tries: list[dict[str, Any]]) -> None:
        """The first of them that can be read."""
        nonlocal guessed, ingested
        for more in filter(None, tries):
            with suppress(InputError):
                guessed, ingested = guessed | more, read(guessed | more)
                return

    data = ingested.dataset
    is_count = data.family != "mixed" and family_named(data.family).is_count
    has_offset = settings.offset or settings.offsets is not None
    is_decided = has_offset or "size_factors" in settings.model_fields_set
    if is_count and data.sizes["response"] >= _FEWEST_FOR_SIZE_FACTORS and not is_decided:
        adopt([{"size_factors": True}])
    if not has_design(settings):
        opener = replace(opener, options=settings.model_copy(update=guessed))
        covariates = guess_covariates(opener, set(data["response"].values))
        # Covariates that cannot be fitted together are no fault of the user's: try fewer.
        adopt([{"covariates": covariates[:n]} for n in range(len(covariates), 0, -1)])
    for advice in filter(None, map(_ADVICE.search, ingested.dataset.warnings)):
        name, value = advice[1].replace("-", "_"), shlex.split(advice[2])[0]
        if name in ("na_values", "categorical"):
            adopt([{name: (*guessed.get(name, getattr(settings, name)), *value.split(","))}])
        elif name not in settings.model_fields_set:
            adopt([{name: value}])
    return replace(found, guessed=guessed, reading=_reading(ingested, settings.memory))


def _reading(ingested: Ingested, memory: int) -> Reading:
    data, (n_samples, n_responses) = ingested.dataset, ingested.y.shape
    total, missing = 0.0, 0
    for span in spans(n_responses, tile_cells(memory), n_samples):
        block = _floats(ingested, slice(None), span)
        total, missing = total + float(np.nansum(block)), missing + int(np.isnan(block).sum())

    def labels(name: str) -> list[str]:
        return data[name].values.tolist() if name in data.variables else []

    return Reading(
        family=data.family,
        n_samples=n_samples,
        n_responses=n_responses,
        samples=labels("sample")[:_SHOWN],
        responses=labels("response")[:_SHOWN],
        terms=labels("term"),
        corner=_floats(ingested, slice(_SHOWN), slice(_SHOWN)).tolist(),
        total=total,
        n_missing=missing,
        annotations=labels("annotation_name"),
        dropped_samples=dict(zip(labels("dropped_sample"), labels("dropped_reason"), strict=True)),
        notes=data.notes,
        warnings=data.warnings,
    )


def _floats(ingested: Ingested, rows: slice, columns: slice) -> np.ndarray:
    block = read_floats(ingested.y, rows, columns)
    return np.where(block == -1, np.nan, block) if ingested.y.dtype.kind == "i" else block


def _command(settings: Settings, guessed: dict[str, Any]) -> str:
    given = {
        n: getattr(settings, n) for n in Settings.model_fields if n in settings.model_fields_set
    }
    words = ["ghive run", shlex.quote(str(given.pop("table")))]
    written: dict[str, Any] = (
        {} if settings.out else {"out": "results.csv", "terms_of_interest": True}
    )
    for name, value in (given | guessed | written).items():
        option = as_flag(name)
        if isinstance(value, bool):
            words.append(option if value else as_flag(f"no_{name}"))
        else:
            for each in value if name in ("joint", "where") else [value]:
                words.append(
                    flag(option, ",".join(map(str, each)) if isinstance(each, tuple) else each)
                )
    return " ".join(words)
