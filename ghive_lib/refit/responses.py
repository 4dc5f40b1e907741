"""A block of responses takes its Newton step, then reports what the rows need for theirs."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ghive_lib.glm import losses, newton
from ghive_lib.glm.design import pair_products
from ghive_lib.glm.regression import Regression, Tile
from ghive_lib.refit.model import Factors, Model

_SHORT_STEP = 0.3  # root mean square change of eta, over which the loss is nearly quadratic


class Report(NamedTuple):
    value: np.ndarray
    row_gradient: np.ndarray
    row_curvature: np.ndarray
    pearson: np.ndarray


class Stepped(NamedTuple):
    parameters: np.ndarray
    information: np.ndarray  # the diagonal of each Hessian
    decrement: float  # the largest
    report: Report


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def step_block(
    model: Model, factors: Factors, everyone: np.ndarray, may_extrapolate: bool, columns: slice
) -> Stepped:
    keep = model.informs[columns]
    regression, parameters = model.regression(factors, columns, keep), everyone[columns][keep]
    tiles = list(regression.tiles(parameters))
    at = regression.total(parameters, tiles)
    step, decrement = newton.newton_step(at)
    step = np.nan_to_num(newton.shorten(regression, parameters, step))
    moved = parameters - step

    width = regression.design.width
    if may_extrapolate and (np.linalg.norm(step[:, :width], axis=1) < _SHORT_STEP).all():
        # A short step needs no second pass. It is credited with half the gain that it promises.
        report = _report(model, regression, moved, _carried(regression, tiles, step[:, :width]))
        report = report._replace(value=at.value - decrement / 4)
    else:
        del tiles
        report = _measured(model, regression, moved)
        worse = newton.is_worse(report.value, at.value)
        if worse.any():
            retreat = regression.take(worse), parameters[worse], at.take(worse), step[worse] / 2
            moved[worse], _ = newton.descend(*retreat)
            report = _measured(model, regression, moved)
    information = np.einsum("mjj->mj", at.hessian).copy()
    return Stepped(moved, information, decrement.max(initial=0.0), report)


def _carried(regression: Regression, tiles: list[Tile], step: np.ndarray) -> Iterator[Tile]:
    """The tiles with their slopes moved along the step, to first order."""
    for tile in tiles:
        change = regression.design.matrix[tile.rows] @ step.T
        change *= tile.terms.curvature
        np.subtract(tile.terms.slope, change, out=tile.terms.slope)
        yield tile


def _measured(model: Model, regression: Regression, parameters: np.ndarray) -> Report:
    report = _report(model, regression, parameters, regression.tiles(parameters))
    return report._replace(value=report.value + regression.penalty(parameters))


def _report(
    model: Model, regression: Regression, parameters: np.ndarray, tiles: Iterable[Tile]
) -> Report:
    loadings = np.ascontiguousarray(regression.loadings(parameters))
    products, n = pair_products(loadings), len(regression.design.matrix)
    value, pearson = np.zeros((2, len(parameters)))
    gradient, curvature = np.empty((n, loadings.shape[1])), np.empty((n, products.shape[1]))
    for rows, _, terms, _ in tiles:
        value += terms.loss
        gradient[rows] = terms.slope @ loadings
        curvature[rows] = terms.curvature @ products
        if model.can_be_overdispersed:
            pearson += losses.pearson(terms.slope, terms.curvature)
    residual_df = np.maximum(regression.cells.n_observed() - regression.design.width, 1)
    return Report(value, gradient, curvature, pearson / residual_df)
