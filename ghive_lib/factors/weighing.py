"""Take the factor model's residuals, and learn from them the weights of samples and outliers."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ghive_lib.compute.kernels.screening import screen_cells
from ghive_lib.compute.runtime import Runtime
from ghive_lib.data.weights import Weights
from ghive_lib.factors.model import Factors, Model, Variational
from ghive_lib.families.model import BlockFit
from ghive_lib.glm.block import scatter
from ghive_lib.glm.newton import minimize
from ghive_lib.shrinkage.outliers import OUTLYING, are_signal, exceed_chance, outlier_weights
from ghive_lib.shrinkage.sample_noise import Noise, sample_weights

_FEWEST_DF = 6  # to tell an outlier from a variable response
_SET_ASIDE = 1e-3
_STEP_TOLERANCE = 4.0  # a last step of two standard errors leaves a small fraction of one


class Wanted(NamedTuple):
    samples: bool
    cells: bool


class _Found(NamedTuple):
    parameters: np.ndarray
    row_sums: np.ndarray  # as `screen_cells` gives them
    response: np.ndarray
    sample: np.ndarray
    weight: np.ndarray
    t: np.ndarray  # signed
    tail: np.ndarray
    n_observed: np.ndarray  # of each response; 0 if it is not judged


def weigh(
    model: Model, state: Variational, wanted: Wanted, runtime: Runtime, *, fitted: bool
) -> tuple[Model, Variational]:
    """The model with new weights, and the responses refitted under them. The factors are held.

    Each round takes every cell's residual, sets the suspects aside, and judges them by the fit
    without them. The weights are those of `outlier_weights` and `sample_weights`.
    """
    if not model.data.dependence.has_likelihood:  # they would change what a survey describes
        return model, state
    if not (any(wanted) and (~model.data.is_categorical & model.informs).any()):
        return model, state
    weights = model.data.weights_or_equal
    factors = model.factors(state, model.nodes_for(state))
    rounds = 2 if fitted else 4
    for done in range(rounds):
        refit = done > 0
        weighted = factors.design * np.sqrt(weights.of_samples)[:, None]
        leverage = (np.linalg.qr(weighted).Q ** 2).sum(axis=1)
        work = _Inspection(model, factors, state.parameters, weights, leverage, refit)
        parts, row_sums = [], np.zeros((5, model.data.n_samples))
        for part in runtime.map("weights", work, model.data.blocks()):
            row_sums += part.row_sums
            parts.append(part._replace(row_sums=np.empty(0)))
        state = state._replace(parameters=np.concatenate([part.parameters for part in parts]))
        of_samples = weights.of_samples
        if wanted.samples and (refit or fitted):
            of_samples = _of_samples(model, of_samples, row_sums, leverage)
        model, cells = _of_cells(model, parts) if wanted.cells else (model, ())
        before, weights = weights, Weights(of_samples, *cells)
        if done < rounds - 1:
            # A suspect is judged by a fit without it: its own weight could hide it in the variance.
            weights = weights._replace(of_cells=np.minimum(weights.of_cells, _SET_ASIDE))
        if not (weights.are_equal and before.are_equal):
            model = model.weighted(weights)
        if weights.are_equal and (refit or fitted):
            break
    return model, state


@dataclass(frozen=True, eq=False)
class _Inspection:
    model: Model
    factors: Factors
    everyone: np.ndarray
    weights: Weights
    leverage: np.ndarray
    refit: bool

    @np.errstate(all="ignore")
    def __call__(self, columns: slice) -> _Found:
        keep, everyone = self.model.regular[columns], self.everyone[columns].copy()
        keep = keep & ~self.model.data.is_categorical[columns]
        regression = replace(self.model.regression(self.factors, columns, keep), packs=True)
        if self.refit:
            everyone[keep] = minimize(
                regression, everyone[keep], tolerance=_STEP_TOLERANCE
            ).parameters
        fit, block = BlockFit(regression, everyone[keep]), regression.block
        n_observed = block.n_observed().astype(float)
        df = np.maximum(n_observed - regression.width - 1, 1)
        squares, factor, row_sums = screen_cells(
            fit.terms.slope,
            fit.curvature,
            regression.eta_variance(fit.parameters),
            self.weights.of_outliers(columns).compress(keep, axis=1),
            self.leverage,
            n_observed,
            df,
            self.model.informs[columns][keep].astype(float),
            np.isinf(regression.loss.eta_scale),
        )
        # Pearson's residual screens the cells. The deviance, whose tails are near normal, judges.
        response, sample = np.nonzero((squares > np.where(df < _FEWEST_DF, np.inf, OUTLYING**2)).T)
        t = np.sqrt(fit.deviance((sample, response)) * factor[sample, response])
        weight = outlier_weights(t, df[response])
        outlying = weight < 1
        return _Found(
            everyone,
            row_sums,
            columns.start + np.flatnonzero(keep)[response[outlying]],
            sample[outlying],
            weight[outlying],
            np.copysign(t, -fit.terms.slope[sample, response])[outlying],
            2 * special.stdtr(df[response][outlying], -t[outlying]),
            scatter(n_observed, keep, 0.0),
        )


def _of_cells(model: Model, parts: list[_Found]) -> tuple[Model, tuple[np.ndarray, ...]]:
    """The model with the responses to spare, and the others' outliers unless chance explains them.

    The outliers are their responses, samples and weights. A response stays spared, for at full
    weight its outlying cells hide each other.
    """
    response, sample, weight, t, tails, n_observed = (
        np.concatenate([getattr(part, name) for part in parts]) for name in _Found._fields[2:]
    )
    levers = model.basis.matrix @ model.basis.transform[model.data.is_tested].T
    levers /= np.sqrt((levers**2).mean(axis=0))
    spared = model.spared | are_signal(response, t, levers[sample], n_observed)
    kept = ~spared[response]
    cells = response[kept], sample[kept], weight[kept]
    is_needed = exceed_chance(tails[kept], n_observed[~spared].sum())
    return replace(model, spared=spared), cells if is_needed else ()


def _of_samples(
    model: Model, current: np.ndarray, row_sums: np.ndarray, leverage: np.ndarray
) -> np.ndarray:
    """Each sample's weight, from its mean squared Pearson residual.

    That mean's degrees of freedom are Satterthwaite's, with the residuals' own kurtosis.
    """
    data, equal = model.data, np.ones(len(current))
    known = (row_sums[1] > 0) & (leverage < 0.95)
    predictors = np.column_stack([equal, data.x[:, data.projected]])
    if known.sum() < predictors.shape[1] + 3:
        return equal
    a, ae, aa, aae, aaee = row_sums[:, known]
    noise, df = np.ones((2, len(current)))
    noise[known] = ae / a / current[known]
    excess = (aaee - 2 * ae / a * aae + (ae / a) ** 2 * aa).sum() / ((ae / a) ** 2 * aa).sum()
    df[known] = 2 * a**2 / (aa * max(excess, 2.0 * min(1.0, 1 - leverage.mean())))
    weight = sample_weights(Noise(noise, df, known), predictors)
    if np.ptp(weight) < 1e-9 * weight[0]:
        return equal
    if not data.can_be_overdispersed.any():
        return weight / weight.mean()
    return np.minimum(weight / np.quantile(weight, 0.75), 1.0)  # nothing is quieter than Poisson
