"""Deal the rows into two folds."""

from functools import partial

import numpy as np
import xarray as xr

from ghive_lib.blas import serial_blas
from ghive_lib.checks import check_design, collinear_terms
from ghive_lib.data import Data
from ghive_lib.errors import InputError
from ghive_lib.options import Method
from ghive_lib.runtime import Runtime
from ghive_lib.variables import labelled
from ghive_lib.wording import counted, listing

LEFT_OUT = -1


@serial_blas
def split(data: Data, runtime: Runtime, *, method: Method, seed: int) -> xr.Dataset:
    notes, warnings = [], []
    used = np.ones(data.n_samples, dtype=bool)
    if method == "paper":
        used = _complete_rows(data, runtime)
        if not used.all():
            warnings.append(
                f"Method 'paper' needs complete rows, so it leaves out "
                f"{counted(int((~used).sum()), 'row')} with a missing response "
                f"({listing(data.samples[~used])}). The naive fit uses every observed cell, as "
                "method 'refined' does, so 'removed' also reflects the change of sample."
            )

    fold = np.full(data.n_samples, LEFT_OUT, dtype=np.int8)
    if data.folds is None:
        fold[used] = np.random.default_rng(seed).permutation(used.sum()) % 2
    else:
        fold[used] = data.folds[used]

    fewest = data.n_terms + 2 if method == "paper" else max(2 * data.n_terms, data.n_terms + 5)
    obstacle = _obstacle(data, fold, fewest)
    if obstacle and method == "paper" and data.folds is not None:
        raise InputError(f"The given folds cannot be used: {obstacle}. Give other folds, or none.")
    if obstacle:
        fold[used] = 0
        fallback = f"The rows were not split, because {obstacle}; residuals are in-sample."
        if method == "paper":
            warnings.append(f"{fallback} This departs from the paper's algorithm.")
        else:
            notes.append(fallback)
    n_folds = 1 if obstacle else 2
    return labelled(
        data, {"fold": fold}, notes=notes, warnings=warnings, n_folds=n_folds, method=method
    )


def _obstacle(data: Data, fold: np.ndarray, fewest: int) -> str | None:
    for half in (fold == 0, fold == 1):
        if half.sum() < fewest:
            return (
                f"a fold of {counted(int(half.sum()), 'row')} is too few for "
                f"{counted(data.n_terms, 'term')}"
            )
        if involved := collinear_terms(data.x[half]):
            return f"{str(data.terms[involved[-1]])!r} is constant or collinear within a fold"
    return None


def _incomplete_rows(data: Data, columns: slice) -> np.ndarray:
    size = data.cells(columns).size
    if size is None:
        return np.zeros(data.n_samples, dtype=bool)
    # A response with too few values to fit at all must not cost the others their rows.
    return (size[:, size.sum(axis=0) > data.n_terms] == 0).any(axis=1)


def _complete_rows(data: Data, runtime: Runtime) -> np.ndarray:
    complete = np.ones(data.n_samples, dtype=bool)
    work = partial(_incomplete_rows, data.unlabelled)
    for incomplete in runtime.map("finding complete rows", work, data.blocks()):
        complete &= ~incomplete
    if not complete.all():
        try:
            check_design(data.x[complete], data.terms)
        except InputError as error:
            raise InputError(
                f"Method 'paper' uses only the {counted(int(complete.sum()), 'row')} without a "
                f"missing response. {error} Method 'refined' uses every observed cell."
            ) from None
    return complete
