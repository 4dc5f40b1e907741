"""Fit link(E y) = offset + F x + B u, u ~ N(0, I), by variational EM (Hui et al. 2017)."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from ghive_lib import status
from ghive_lib.blas import serial_blas
from ghive_lib.data import Data
from ghive_lib.errors import InputError
from ghive_lib.factor_count import fixed_k, likely_k, search_cap, visible_factors
from ghive_lib.refit import search
from ghive_lib.refit.candidate import Candidate
from ghive_lib.refit.checkpoint import restore, snapshot
from ghive_lib.refit.finish import finish, orient
from ghive_lib.refit.model import Model
from ghive_lib.refit.start import spectral_start
from ghive_lib.runtime import Runtime
from ghive_lib.specification import KRule
from ghive_lib.variables import labelled
from ghive_lib.wording import counted


@serial_blas
def refine(
    data: Data,
    runtime: Runtime,
    *,
    naive: xr.Dataset,
    fit: xr.Dataset,
    covariance: xr.Dataset,
    k: KRule,
    resume: xr.Dataset | None = None,
    checkpoint: Callable[[Callable[[], xr.Dataset]], None] | None = None,
) -> xr.Dataset:
    """`checkpoint` is offered the state after every sweep; `resume` takes such a state back."""
    model = Model.of(data, naive, covariance)
    start = partial(spectral_start, model, naive, fit, covariance)
    if k == "auto":
        first, last = 0, search_cap(data, covariance).k
    else:
        first = last = fixed_k(data, covariance, k)
    reach = search.Reach(last, visible_factors(data, covariance))
    candidates = [Candidate(first, start(first))] if resume is None else restore(resume)
    spent = sum(candidate.sweeps for candidate in candidates)
    runtime = runtime.expecting(
        search.usual_sweeps(first, likely_k(data, covariance), reach) - spent
    )
    while candidate := search.next_candidate(model, candidates, reach, start):
        candidate.advance(model, runtime)
        if checkpoint is not None:
            checkpoint(partial(snapshot, candidates))

    chosen = search.winner(model, candidates)
    assert chosen.best is not None
    scores = np.array([search.criterion(model, candidate) for candidate in candidates])
    model, verdict = _drop_saturated(model, chosen.k, naive, covariance["fit_status"].values)
    position = orient(model, chosen.best.position)
    arrays = finish(model, position, chosen.nodes, naive, verdict, runtime)
    warnings = _overdispersion(data, naive, arrays)
    if not chosen.converged:
        arrays["fit_status"][arrays["fit_status"] == status.OK] = status.NOT_CONVERGED
        warnings.append(
            f"The factor model with K = {chosen.k} had not settled after {chosen.sweeps} sweeps. "
            "The data may not determine so many factors: try a lower k."
        )
    arrays |= _path(model, candidates, chosen, arrays) | {
        "k": np.int64(chosen.k),
        "criterion": scores - scores.min(),
        "k_converged": np.array([candidate.converged for candidate in candidates]),
        "sweeps": np.array([candidate.sweeps for candidate in candidates]),
    }
    tried = np.array([candidate.k for candidate in candidates])
    return labelled(data, arrays, coords={"k_tried": tried}, warnings=warnings, criterion="AIC")


def _drop_saturated(
    model: Model, k: int, naive: xr.Dataset, verdict: np.ndarray
) -> tuple[Model, np.ndarray]:
    kept = model.without_saturated(k, naive["n_observed"].values)
    if k and kept.informs.sum() <= k:
        raise InputError(
            f"K = {k} needs more than {counted(k, 'response')} observed in more than "
            f"{model.data.n_terms + k} rows, but the data have {kept.informs.sum()}. Lower k."
        )
    saturated = model.estimable & ~kept.estimable
    return kept, np.where(saturated, status.NOT_ESTIMABLE, verdict.astype(object))


def _path(
    model: Model, candidates: list[Candidate], chosen: Candidate, final: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """F and B at each K. Responses fitted only afterwards have them at the chosen K alone."""
    n_responses, p = final["f_estimate"].shape
    f = np.empty((len(candidates), n_responses, p))
    loadings = np.zeros((len(candidates), n_responses, candidates[-1].k))
    unit = np.where(model.informs, model.unit, np.nan)[:, None]
    for row, candidate in enumerate(candidates):
        assert candidate.best is not None
        coefficients = candidate.best.position.parameters * unit
        f[row] = model.basis.to_terms(coefficients[:, :p])
        loadings[row, :, : candidate.k] = coefficients[:, p : p + candidate.k]
        if candidate is chosen:
            f[row], loadings[row, :, : chosen.k] = final["f_estimate"], final["loadings"]
    return {"f_by_k": f, "loadings_by_k": loadings}


def _overdispersion(data: Data, naive: xr.Dataset, arrays: dict[str, np.ndarray]) -> list[str]:
    if "pearson_ratio" not in arrays:
        return []
    ratio = arrays["pearson_ratio"]
    chance = 3 * np.sqrt(2 / np.maximum(naive["n_observed"].values - data.n_terms, 1))
    excessive = ratio > 1 + np.maximum(chance, 0.2)
    if not excessive.any() or excessive.sum() < 0.1 * np.isfinite(ratio).sum():
        return []
    remedy = "Use family negative-binomial." if data.family.is_count else "Read them with care."
    return [
        f"The counts are overdispersed in {counted(int(excessive.sum()), 'response')}: even after "
        f"the factors, they vary about {np.median(ratio[excessive]):.1f} times as much as the "
        f"{data.family.name} family allows. The intervals are too narrow and K may be too high. "
        + remedy
    ]
