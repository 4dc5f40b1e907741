"""Each response's inverse information for (F, B), once the factors are integrated out.

A cell of weight w and posterior variance v keeps 1 - w v of its information. What all rows lose
alike lies along B, and is handled with Gamma; only a row's departure from the typical loss is
charged here.
"""

from functools import partial

import numpy as np

from ghive_lib.fitted import BlockFit
from ghive_lib.glm.block import column_sums, scatter
from ghive_lib.glm.design import grams
from ghive_lib.kernels.linear import invert
from ghive_lib.kernels.moments import kept_weights
from ghive_lib.refit.model import Factors, Model, Position
from ghive_lib.runtime import Runtime


def parameter_covariance(
    model: Model, factors: Factors, position: Position, ordinary: np.ndarray, runtime: Runtime
) -> np.ndarray:
    """In the caller's units. `ordinary` marks the responses fitted without the ridge."""
    typical = np.linalg.inv(np.linalg.inv(position.covariance).mean(axis=0))
    work = partial(_of_block, model, factors, position.parameters, ordinary, typical)
    return np.concatenate([*runtime.map("standard errors", work, model.data.blocks())])


def _of_block(
    model: Model,
    factors: Factors,
    everyone: np.ndarray,
    ordinary: np.ndarray,
    typical: np.ndarray,
    columns: slice,
) -> np.ndarray:
    keep = model.estimable[columns]
    regression, parameters = model.regression(factors, columns, keep), everyone[columns][keep]
    informs, loadings = model.informs[columns][keep].astype(float), regression.loadings(parameters)

    weights = BlockFit(regression, parameters).curvature
    mean_weight = column_sums(weights)[None] / regression.block.n_observed()
    typical_leverage = mean_weight * ((loadings @ typical) * loadings).sum(axis=1)
    typical_loss = kept_weights(np.ones_like(mean_weight), typical_leverage, informs)[0]
    weights = kept_weights(weights, regression.eta_variance(parameters), informs)
    information = grams(regression.design, weights) / typical_loss[:, None, None]
    if regression.unseen is not None:
        information[:, : model.data.n_terms, : model.data.n_terms] += regression.unseen
    if regression.ridge is not None:
        information[~ordinary[columns][keep]] += regression.ridge

    to_terms = np.eye(regression.width)
    to_terms[: model.data.n_terms, : model.data.n_terms] = model.basis.transform
    covariance = to_terms @ invert(information) @ to_terms.T
    return scatter(covariance * model.unit[columns][keep, None, None] ** 2, keep)
