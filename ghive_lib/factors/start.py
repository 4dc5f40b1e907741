"""Where the refit starts: the fit without factors, and its residuals' principal components."""

import numpy as np
import xarray as xr

from ghive_lib.compute.runtime import Runtime
from ghive_lib.factors import row_covariances
from ghive_lib.factors.model import Model, Variational
from ghive_lib.factors.sweep import step_rows, sweep
from ghive_lib.glm.block import scatter

_LONGEST_LOADING = 2.0  # on the link scale; Newton's method finds longer ones safely from here
_SWEEPS_TO_RANK = 3


def spectral_start(model: Model, naive: xr.Dataset, covariance: xr.Dataset, k: int) -> Variational:
    """The start at K = k: probabilistic PCA of the residuals, put on the link scale.

    With eigenpairs (lambda, v) and the mean s^2 of the other eigenvalues, a factor's loadings are
    v sqrt(lambda - s^2), and its posterior variance is s^2 / lambda (Tipping and Bishop 1999).
    """
    data, n_usable = model.data, int(model.informs.sum())
    values = np.maximum(covariance["eigenvalue"].values[:k], 1e-6)
    noise = max((n_usable - values.sum()) / max(n_usable - k, 1), 1e-3)
    unexplained = np.minimum(noise / values, 0.9)
    mean = covariance["direction_score"][:, :k].values * np.sqrt(1 - unexplained)
    scaled = covariance["eigenvector"].values[:, :k] * np.sqrt(values * (1 - unexplained))
    link_scale = covariance["link_scale"].values / model.unit
    loadings = scaled * link_scale[:, None]
    length = np.linalg.norm(loadings, axis=1)
    loadings *= (_LONGEST_LOADING / np.maximum(length, _LONGEST_LOADING))[:, None]
    explained = (loadings**2).sum(axis=1)

    f = model.basis.from_terms(covariance["start_estimate"].values) / model.unit[:, None]
    extras = np.nan_to_num(
        data.families.extras_in(naive, "naive_"), nan=model.typical_log_dispersion
    )
    for family, members in data.families:
        own = members, slice(len(family.extras))
        extras[own] = family.extras_start(extras[own], explained[members], link_scale[members] ** 2)
    parameters = scatter(np.hstack([f, loadings, extras])[model.estimable], model.estimable, 0.0)
    spread = row_covariances.alike(np.diag(unexplained))
    return model.standardise(Variational(parameters, mean, spread))


def strongest(model: Model, state: Variational, k: int, runtime: Runtime) -> Variational:
    """A start at K = k: the best determined factors of a wider start, after a few sweeps.

    Sweeps are a subspace iteration, which turns from the next factor to the k-th only as fast as
    their strengths differ, and can stall on the saddle between them. A fit with both ranks them at
    once (Rutishauser 1970).
    """
    for done in range(_SWEEPS_TO_RANK):
        label = f"K = {state.k}, sweep {done + 1}"
        if (iteration := sweep(model, state, model.nodes_for(state), runtime, label, True)) is None:
            break
        state = step_rows(model, iteration, 1.0)
        del iteration
    rotation = np.linalg.eigh(row_covariances.average(state.covariance)).eigenvectors
    return model.standardise(model.rotated(state, rotation[:, :k]))
