"""From staged cells to checked responses of one family, with their trials."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ghive.inputs.cells import SENTINELS
from ghive.inputs.family import choose_family
from ghive.inputs.join import Joined, Samples
from ghive.inputs.labels import choose_ones
from ghive.inputs.limits import tile_cells
from ghive.inputs.log import Log
from ghive.inputs.options import IngestOptions
from ghive.inputs.responses import Profile, stage
from ghive.inputs.roles import Roles
from ghive.inputs.spool import Matrix, compact_dtype
from ghive.inputs.variables import Parsing
from ghive_lib.checks import check_responses
from ghive_lib.errors import InputError
from ghive_lib.families import family_named
from ghive_lib.families.base import Family
from ghive_lib.wording import counted, listing, quote


@dataclass(frozen=True)
class Outcomes:
    family: Family
    samples: Samples
    values: Matrix
    y: Matrix | np.ndarray
    """`values` in the dtype to store."""
    trials: Matrix | np.ndarray | None
    cells: int


def read_outcomes(
    joined: Joined,
    samples: Samples,
    roles: Roles,
    variables: dict[int, pd.Series],
    parsing: Parsing,
    options: IngestOptions,
    scratch: Path,
    memory: int,
    counts_as: str,
) -> Outcomes:
    joined, cells, log = replace(joined, samples=samples), tile_cells(memory), parsing.log
    names = roles.responses.names
    staged = stage(joined, roles.responses, parsing, scratch, cells)
    trials = _trials(joined, roles, variables, parsing, scratch, cells)
    for reader in parsing.numbers.values():
        reader.settle()

    profile, values = Profile.of(staged.matrix, cells), staged.matrix
    ones = choose_ones(staged, profile, names, options.positive, log)
    if not np.isnan(ones).all():
        values = replace(values, ones=ones)
    family = family_named(choose_family(values, profile, names, options, counts_as, log))
    if options.size_factors and not family.is_count:
        raise InputError(
            f"--size-factors is for counts, not the {family.name} family. Leave it out."
        )
    if options.size_factors and len(names) == 1:
        raise InputError("--size-factors needs many responses. For one, give an --offset.")
    if trials is not None and not family.takes_trials:
        raise InputError(f"--trials is for the binomial family, not {family.name}. Leave it out.")

    dtype, observed, totals = _check(values, trials, family, names, samples.ids, cells)
    _describe(profile, family, names, int(observed.sum()), log)
    reasons = dict.fromkeys(np.flatnonzero(~observed).tolist(), "no observed response")
    empty = np.flatnonzero(observed & (totals == 0) & family.is_count).tolist()
    if options.size_factors:
        reasons |= dict.fromkeys(empty, "no counts at all, so no size factor")
    elif empty and len(names) > 1:
        log.warnings.append(
            f"Kept {counted(len(empty), 'sample')} with no counts at all: "
            f"{listing(samples.ids[empty])}. Remove any that failed rather than found nothing."
        )
    if len(reasons) == len(samples.ids):
        raise InputError(f"No sample has a value or count for {listing(names)}. Name others.")
    kept = np.delete(np.arange(len(samples.ids)), list(reasons))
    values = values.keeping(kept)
    if isinstance(trials, Matrix):
        trials = trials.keeping(kept)
        widest = np.result_type(*{compact_dtype(block) for _, block in trials.by_responses(cells)})
        trials = trials.stored_as(widest, memory, cells)
    elif trials is not None:
        per_sample = trials[kept]
        trials = np.broadcast_to(per_sample.astype(compact_dtype(per_sample)), values.shape)
    y = values.stored_as(dtype, memory, cells)
    return Outcomes(family, samples.without(reasons), values, y, trials, cells)


def _trials(
    joined: Joined,
    roles: Roles,
    variables: dict[int, pd.Series],
    parsing: Parsing,
    scratch: Path,
    cells: int,
) -> Matrix | np.ndarray | None:
    """A matrix, or a single column if all responses share their trials."""
    ids = joined.samples.ids
    if roles.trials_number:
        return np.full((len(ids), 1), float(roles.trials_number))
    if roles.trials_column is not None:
        column = variables[roles.trials_column].loc[joined.samples.positions]
        _require_numbers([str(column.name)] * (column.dtype == "category"))
        _require_whole(column.to_numpy()[:, None], [str(column.name)], ids)
        return column.to_numpy()[:, None]
    if roles.trials is None:
        return None
    staged = stage(joined, roles.trials, parsing, scratch, cells)
    _require_numbers([roles.trials.names[at] for at in np.flatnonzero(staged.labelled)])
    for span, block in staged.matrix.by_responses(cells):
        _require_whole(block, roles.trials.names[span], ids)
    return staged.matrix


def _require_numbers(labelled: list[str]) -> None:
    if labelled:
        raise InputError(f"--trials {listing(labelled)} has labels. Name a column of numbers.")


def _require_whole(trials: np.ndarray, names: list[str], ids: np.ndarray) -> None:
    wrong = (trials < 0) | (np.floor(trials) < trials) | np.isinf(trials)
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"--trials {quote(names[column])} is {trials[row, column]:g} for sample "
            f"{quote(ids[row])}. Trials are whole numbers from 0 up: correct it."
        )


def _check(
    values: Matrix,
    trials: Matrix | np.ndarray | None,
    family: Family,
    names: list[str],
    ids: np.ndarray,
    cells: int,
) -> tuple[np.dtype, np.ndarray, np.ndarray]:
    """Check every cell. Return the dtype to store, and each sample's presence and total."""
    # -1 is a value of a Gaussian response, so it cannot also stand for a missing one.
    dtypes = {np.dtype(np.float32 if family.has_units else np.int8)}
    observed, totals = np.zeros(len(ids), dtype=bool), np.zeros(len(ids))
    for span, block in values.by_responses(cells):
        sizes = trials.floats(slice(None), span) if isinstance(trials, Matrix) else trials
        check_responses(block, family, names[span], ids, sizes)
        dtypes.add(compact_dtype(block))
        observed |= ~np.isnan(block).all(axis=1)
        totals += np.nansum(block, axis=1)
    return np.result_type(*dtypes), observed, totals


def _describe(profile: Profile, family: Family, names: list[str], n: int, log: Log) -> None:
    def some(mask: np.ndarray) -> str:
        return f"{counted(mask.sum(), 'response')} ({listing(np.array(names)[mask], 3)})"

    if gaps := int((n - profile.observed).sum()):
        log.notes.append(
            f"Kept {counted(gaps, 'missing cell')} as missing in {some(profile.observed < n)}."
        )
    # One count may be 999 by chance; the same extreme twice, or among fractions, hardly is.
    for end, times in ((profile.low, profile.at_low), (profile.high, profile.at_high)):
        coded = np.isin(end, SENTINELS) & ((times > 1) | ~profile.whole)
        if coded.any() and (family.has_units or coded.mean() > 0.01):
            log.warnings.append(
                f"The most extreme value of {some(coded)} is a round code such as "
                f"{end[coded][0]:g}. If that means missing, add it to --na-values."
            )
    if family.is_count and not profile.whole.all():
        log.notes.append(f"Fractional counts are used unrounded in {some(~profile.whole)}.")
