"""Each response's inverse information for (F, B), once the factors are integrated out.

A cell of weight w and posterior variance v keeps 1 - w v of its information. What all rows lose
alike lies along B, and is handled with Gamma; only a row's departure from the typical loss is
charged here.
"""

from functools import partial

import numpy as np

from ghive_lib.designs.mixed_model import absorbed
from ghive_lib.fitted import BlockFit
from ghive_lib.glm.block import column_sums, scatter
from ghive_lib.glm.design import grams
from ghive_lib.kernels.linear import invert
from ghive_lib.kernels.moments import kept_weights
from ghive_lib.refit.model import Factors, Model, Position
from ghive_lib.runtime import Runtime


def parameter_covariance(
    model: Model,
    factors: Factors,
    position: Position,
    ordinary: np.ndarray,
    tau_squared: np.ndarray | None,
    runtime: Runtime,
) -> np.ndarray:
    """In the caller's units. `ordinary` marks the responses fitted without the ridge."""
    typical = np.linalg.inv(np.linalg.inv(position.covariance).mean(axis=0))
    work = partial(_of_block, model, factors, position.parameters, ordinary, tau_squared, typical)
    return np.concatenate([*runtime.map("standard errors", work, model.data.blocks())])


def _of_block(
    model: Model,
    factors: Factors,
    everyone: np.ndarray,
    ordinary: np.ndarray,
    tau_squared: np.ndarray | None,
    typical: np.ndarray,
    columns: slice,
) -> np.ndarray:
    keep = model.estimable[columns]
    regression, parameters = model.regression(factors, columns, keep), everyone[columns][keep]
    informs, loadings = model.informs[columns][keep].astype(float), regression.loadings(parameters)

    data, fit = model.data, BlockFit(regression, parameters)
    mean_weight = column_sums(fit.curvature)[None] / regression.block.n_observed()
    typical_leverage = mean_weight * ((loadings @ typical) * loadings).sum(axis=1)
    typical_loss = kept_weights(np.ones_like(mean_weight), typical_leverage, informs)[0]
    variance = regression.eta_variance(parameters)
    if data.survey is not None:
        variance /= data.survey.weight[:, None]
    weights = kept_weights(fit.curvature, variance, informs) / typical_loss
    information = grams(regression.design, weights)
    if data.clusters is not None and tau_squared is not None:
        information -= absorbed(
            data.clusters, weights, regression.design, tau_squared[columns][keep]
        )
    if regression.unseen is not None:
        information[:, : model.data.n_terms, : model.data.n_terms] += regression.unseen
    if regression.ridge is not None:
        information[~ordinary[columns][keep]] += regression.ridge

    to_terms = np.eye(regression.width)
    to_terms[: model.data.n_terms, : model.data.n_terms] = model.basis.transform
    added = regression.block.family.added_covariance(regression, parameters)
    covariance = invert(information) + added
    if data.survey is not None:
        # A response with no say in the factors has their uncertainty in its residuals.
        score = fit.score / np.sqrt(typical_loss) / (1 + fit.curvature * variance * (1 - informs))
        # With a handful of events the units' totals show too little, so the model's variance stays.
        troubled = ~model.regular[columns][keep, None, None]
        covariance = (
            data.survey.sandwich(covariance, score, regression.design) + covariance * troubled
        )
    covariance = to_terms @ covariance @ to_terms.T
    return scatter(covariance * model.unit[columns][keep, None, None] ** 2, keep)
