"""From the chosen K's fit to every response's final parameters, and what is known of its noise."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from ghive_lib.compute.kernels.moments import pearson_sums
from ghive_lib.compute.runtime import Runtime
from ghive_lib.dependence.mixed_model import TOLERANCE
from ghive_lib.factors.loading_prior import loading_precision, under_prior
from ghive_lib.factors.model import Factors, Model, Variational
from ghive_lib.families.model import GLM, BlockFit
from ghive_lib.glm import status
from ghive_lib.glm.block import column_sums
from ghive_lib.glm.newton import minimize
from ghive_lib.spectrum.eigenpairs import leading_signs

Arrays = dict[str, np.ndarray]


class Finished(NamedTuple):
    """Arrays have an entry for each response, which is NaN if it is not estimable."""

    model: Model
    state: Variational
    factors: Factors
    is_ordinary: np.ndarray  # the plain GLM, with no ridge
    converged: np.ndarray
    df: np.ndarray
    pearson_ratio: np.ndarray  # NaN too if a dispersion absorbs it
    corrections: Arrays  # the families' own factors of the variance
    reported: Arrays  # what the families add to the stage
    prior_pull: np.ndarray  # P B: the covariance times this is Newton's step off that prior

    def arrays(self) -> Arrays:
        """The variables of the refine stage, but for the coefficients and their covariance."""
        data, extras = self.model.data, self.model.parts(self.state).extras
        dispersion = data.families.by_response(lambda family: family.dispersion(extras))
        dispersion = np.where(self.model.estimable, dispersion * self.model.unit**2, np.nan)
        is_judged = data.can_be_overdispersed.any() and data.dependence.has_likelihood
        return {
            **data.weights_or_equal.arrays(data.n_responses),
            "is_ordinary": self.is_ordinary,
            **data.families.dispersions(dispersion),
            **self.reported,
            **({"pearson_ratio": self.pearson_ratio} if is_judged else {}),
            **data.dependence.effect_arrays(),
            **data.families.arrays(),
            "hidden_residual": self.state.mean,
            **data.df_arrays(self.df),
        }


def finish(
    model: Model, state: Variational, nodes: int, naive: xr.Dataset, runtime: Runtime
) -> Finished:
    """The fit with oriented factors, every estimable response, and moderated dispersions.

    Responses with no say in the factors are fitted given them. Each family then moderates its
    responses' noise on n - rank(X) - K residual degrees of freedom, and names their t reference.
    """
    model, state = model.with_effects(_oriented(model, state), nodes, TOLERANCE, runtime)
    data, factors, fitted = model.data, model.factors(state, nodes), model.rank + state.k
    ordinary = _is_ordinary(model, state.k, naive)
    exact = model.basis.from_terms(naive["maximiser"].values) / model.unit[:, None]
    exact[~ordinary] = np.nan
    precision = loading_precision(model, state)
    work = partial(_statistics, model, factors, state.parameters, exact, precision)
    state = state._replace(parameters=state.parameters.copy())
    converged = np.ones(data.n_responses, dtype=bool)
    df, pearson = np.full((2, data.n_responses), np.nan)
    corrections: Arrays = defaultdict(partial(np.ones, data.n_responses))
    reported: Arrays = {}
    for family, members in data.families:
        own, blocks = members & model.estimable, [b for b in data.blocks() if members[b.start]]
        found = runtime.gather("dispersions", work, blocks)
        state.parameters[own], converged[own] = found["parameters"], found["converged"]
        found |= {"n_coefficients": fitted[own] - found["df_saved"], "unit": model.unit[own]}
        found["is_alone"], found["mean"] = np.array(members.all()), found["mean"] * found["unit"]
        found["residual_df"] = np.maximum(naive["n_observed"].values - fitted, 1.0)[own]
        extras = model.parts(state).extras
        for name, values in data.families.to_store(family, extras[own], found).items():
            reported.setdefault(name, np.full((len(own), *values.shape[1:]), np.nan))[own] = values
        if not own.any():
            continue
        log_dispersion, df[own], factors_of_variance = family.moderate(found)
        if log_dispersion is not None:
            extras[own, 0] = log_dispersion
        for name, factor in factors_of_variance.items():
            corrections[name][own] = factor
        pearson[own] = found["pearson"] / np.maximum(found["kept"] - fitted[own], 1)
    pearson[~data.can_be_overdispersed] = np.nan
    df = data.dependence.df(df, data.n_terms)
    df[~model.estimable] = np.nan
    converged &= data.dependence.converged
    pull = model.parts(state).loadings * precision
    return Finished(
        model, state, factors, ordinary, converged, df, pearson, corrections, reported, pull
    )


def _oriented(model: Model, state: Variational) -> Variational:
    """The fit rotated to orthogonal loadings, strongest first, with each one's largest positive."""
    loadings = model.parts(state).loadings[model.informs]
    if not loadings.size:
        return state
    rotation = np.linalg.eigh(loadings.T @ loadings).eigenvectors[:, ::-1]
    return model.rotated(state, rotation * leading_signs(loadings @ rotation))


def _is_ordinary(model: Model, k: int, naive: xr.Dataset) -> np.ndarray:
    """With no factor, effect or weight, the answer is the ordinary GLM wherever that exists."""
    ordinary = naive["naive_status"].values == status.OK
    ordinary &= k == 0 and not model.data.dependence.has_effects
    if (weights := model.data.weights) is not None:
        ordinary[weights.response if (weights.of_samples == 1).all() else slice(None)] = False
    return ordinary


def _statistics(
    model: Model,
    factors: Factors,
    everyone: np.ndarray,
    exact: np.ndarray,
    precision: np.ndarray,
    columns: slice,
) -> Arrays:
    """A block's parameters and sufficient statistics, fitting those with no say in the factors."""
    keep = model.estimable[columns]
    glm, parameters = model.regression(factors, columns, keep), everyone[columns][keep]
    late, converged = ~model.informs[columns][keep], np.ones(len(parameters), dtype=bool)
    if late.any():
        parameters[late], converged[late] = _fit_afterwards(model, glm.take(late), parameters[late])
    exact = exact[columns][keep]
    np.copyto(parameters[:, : exact.shape[1]], exact, where=~np.isnan(exact))
    parameters, df_saved = under_prior(glm, parameters, precision[columns.start])
    terms = BlockFit(glm, parameters).terms
    pearson, kept = pearson_sums(terms.slope, terms.curvature, glm.eta_variance(parameters))
    return {
        "mean": column_sums(glm.block.y) / glm.block.n_observed(),
        **glm.family.statistics(glm, parameters, terms),
        **glm.family.report(glm, parameters),
        "df_saved": df_saved,
        "pearson": pearson,
        "kept": kept,
        "parameters": parameters,
        "converged": converged,
    }


def _fit_afterwards(model: Model, glm: GLM, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    start = guess.copy()
    start[:, : glm.width] = 0.0
    start[:, : model.data.n_terms] = glm.family.flat_start(glm.block, model.basis)
    solution = minimize(glm, start, tolerance=1e-6)
    return solution.parameters, solution.status == status.OK
