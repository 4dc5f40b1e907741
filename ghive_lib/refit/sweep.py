"""One iteration of variational EM: a Newton step for every response, then one for every row.

The objective is minus the evidence lower bound, plus the ridge and the dispersions' prior. A block
of responses is read once per sweep: it takes its own step, then reports what the rows need.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ghive_lib.glm import losses, newton
from ghive_lib.glm.design import pair_products, unpack
from ghive_lib.glm.regression import RIDGE, Regression
from ghive_lib.refit.model import Factors, Model, Position
from ghive_lib.runtime import Runtime

_LONGEST_ROW_STEP = 1.0  # root mean square change of a row's eta


class Swept(NamedTuple):
    """The responses after their step, with the rows' step still to be taken."""

    position: Position
    objective: float
    row_step: np.ndarray
    row_covariance: np.ndarray
    move: float  # the longest step, of a response or a row, in standard errors
    information: np.ndarray  # the diagonal of each response's Hessian
    overdispersion: float  # mean residual variance over the family's; 0 if not measured


class _Report(NamedTuple):
    value: np.ndarray
    row_gradient: np.ndarray
    row_curvature: np.ndarray
    pearson: np.ndarray


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def _report(model: Model, regression: Regression, parameters: np.ndarray) -> _Report:
    loadings = np.ascontiguousarray(regression.loadings(parameters))
    products, n = pair_products(loadings), len(regression.design.matrix)
    value, pearson = regression.penalty(parameters), np.zeros(len(parameters))
    gradient, curvature = np.empty((n, loadings.shape[1])), np.empty((n, products.shape[1]))
    for rows, _, terms, _ in regression.tiles(parameters):
        value += terms.loss
        gradient[rows] = terms.slope @ loadings
        curvature[rows] = terms.curvature @ products
        if model.can_be_overdispersed:
            pearson += losses.pearson(terms.slope, terms.curvature)
    residual_df = np.maximum(regression.cells.n_observed() - regression.design.width, 1)
    return _Report(value, gradient, curvature, pearson / residual_df)


def _step_block(
    model: Model, factors: Factors, everyone: np.ndarray, columns: slice
) -> tuple[np.ndarray, np.ndarray, float, _Report]:
    keep = model.informs[columns]
    regression, parameters = model.regression(factors, columns, keep), everyone[columns][keep]
    at = regression.evaluate(parameters)
    with np.errstate(all="ignore"):
        step, decrement = newton.newton_step(at)
        step = np.nan_to_num(newton.shorten(regression, parameters, step))
    moved = parameters - step
    report = _report(model, regression, moved)
    worse = newton.is_worse(report.value, at.value)
    if worse.any():
        retreat = regression.take(worse), parameters[worse], at.take(worse), step[worse] / 2
        moved[worse], _ = newton.descend(*retreat)
        report = _report(model, regression, moved)
    return moved, np.einsum("mjj->mj", at.hessian).copy(), decrement.max(initial=0.0), report


def sweep(
    model: Model, position: Position, nodes: int, runtime: Runtime, label: str
) -> Swept | None:
    """None means that the objective overflowed at `position`."""
    (n, k), p = position.mean.shape, model.data.n_terms
    work = partial(_step_block, model, model.factors(position, nodes), position.parameters)
    moved, information, pearson, objective, largest = [], [], [], 0.0, 0.0
    gradient, packed = position.mean.copy(), np.zeros((n, k * (k + 1) // 2))
    for parameters, diagonal, decrement, report in runtime.map(label, work, model.data.blocks()):
        moved.append(parameters)
        information.append(diagonal)
        pearson.append(report.pearson)
        largest = max(largest, decrement)
        objective += report.value.sum()
        gradient += report.row_gradient
        packed += report.row_curvature
    if not (np.isfinite(objective) and np.isfinite(packed).all()):
        return None

    position = position._replace(parameters=position.parameters.copy())
    position.parameters[model.informs] = np.concatenate(moved)
    loadings = model.loadings(position)[model.informs]
    gram = loadings.T @ loadings
    precision = unpack(packed, k) + np.eye(k)
    if (ridge := model.ridge(0)) is not None:
        # The ridge is on the variance of eta, to which the factors contribute.
        f = position.parameters[model.informs, :p]
        gradient += (
            model.basis.matrix @ (ridge @ f.T @ loadings) + RIDGE * position.mean @ gram
        ) / n
        precision += RIDGE * gram / n
    # The divergence from the prior; standardised factors leave only its log-determinant.
    objective -= np.linalg.slogdet(position.covariance).logabsdet.sum() / 2

    covariance = np.linalg.inv(precision)
    step = np.einsum("ikl,il->ik", covariance, gradient)
    largest = max(largest, np.einsum("ik,ik->i", step, gradient).max())
    if model.data.family != "gaussian":
        change = np.sqrt(((step @ gram) * step).sum(axis=1) / max(len(loadings), 1))
        step *= (_LONGEST_ROW_STEP / np.maximum(change, _LONGEST_ROW_STEP))[:, None]
    diagonal = np.zeros_like(position.parameters)
    diagonal[model.informs] = np.concatenate(information)
    move = float(np.sqrt(largest))
    overdispersion = float(np.concatenate(pearson).mean()) if len(loadings) else 0.0
    return Swept(position, float(objective), step, covariance, move, diagonal, overdispersion)


def step_rows(model: Model, swept: Swept, fraction: float) -> Position:
    parameters, mean, covariance = swept.position
    covariance = covariance + fraction * (swept.row_covariance - covariance)
    return model.standardise(Position(parameters, mean - fraction * swept.row_step, covariance))
