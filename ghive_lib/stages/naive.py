"""The GLM that ignores hidden factors, by maximum likelihood."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ghive_lib import status
from ghive_lib.blas import serial_blas
from ghive_lib.data import Data
from ghive_lib.glm.dispersion import Overdispersion
from ghive_lib.glm.newton import Solution, lengths, minimize
from ghive_lib.glm.regression import Regression
from ghive_lib.glm.screening import count_events, scatter, screen, spread_of
from ghive_lib.glm.start import by_moments
from ghive_lib.kernels import losses
from ghive_lib.kernels.linear import invert
from ghive_lib.kernels.moments import overdispersion_sums
from ghive_lib.runtime import Runtime
from ghive_lib.variables import join_blocks, labelled

# Too faint to move an interior estimate; it only stops alpha short of exactly zero.
_FAINT_PRIOR = 1e-4


@serial_blas
def fit_block(data: Data, columns: slice, runtime: Runtime) -> xr.Dataset:
    work = partial(_fit, data.unlabelled, data.basis.matrix)
    return labelled(data, runtime.gather("naive fit", work, data.blocks(columns)), columns=columns)


def gather(blocks: Sequence[xr.Dataset]) -> xr.Dataset:
    return join_blocks(blocks)


def _fit(data: Data, design: np.ndarray, columns: slice) -> dict[str, np.ndarray]:
    family, block = data.family, data.cells(columns)
    verdict = screen(family, block, design)
    tried = verdict == status.OK
    cells = block.columns(tried)
    unit = spread_of(family, cells)
    cells = cells.in_units(unit)

    loss = losses.WITHOUT_DISPERSION[family]
    model = Regression(design, cells, loss, data.link_offset)
    start = by_moments(family, cells, data.basis, data.link_offset)
    # A negative-binomial maximum exists exactly when the Poisson one does. A step that moves no
    # eta by 1 proves it, for the linearised means are then positive and solve the score equations.
    proof = 0.5 / lengths(design).max() if family == "negative-binomial" else 0.0
    solution = minimize(model, start, tolerance=1e-9, may_diverge=True, short_enough=proof)
    separated_share = _separated_share(model, solution)
    dispersion, error_scale = np.ones(len(unit)), np.ones(len(unit))
    if family == "gaussian":
        variance = 2 * solution.value / (cells.n_observed() - design.shape[1])
        solution.status[variance < 1e-20] = status.NOT_ESTIMABLE  # the covariates give it exactly
        dispersion = error_scale = variance * unit**2
    elif family == "negative-binomial":
        dispersion = _add_overdispersion(model, solution)

    verdict[tried] = solution.status
    good, found = solution.status == status.OK, verdict == status.OK
    transform = data.basis.transform
    variances = ((transform @ invert(solution.hessian[good])) * transform).sum(axis=2)
    estimate = data.basis.to_terms(solution.parameters * unit[:, None])
    return {
        "naive_estimate": scatter(estimate[good], found),
        "naive_std_error": scatter(np.sqrt(variances * error_scale[good, None]), found),
        "naive_dispersion": scatter(dispersion[good], found),
        "naive_status": verdict,
        "naive_iterations": scatter(solution.iterations, tried, 0),
        "n_observed": block.n_observed(),
        "n_events": count_events(family, block),
        "separated_share": scatter(separated_share, tried, 0.0),
    }


def _separated_share(model: Regression, solution: Solution) -> np.ndarray:
    separated = solution.status == status.SEPARATED
    if not separated.any():
        return np.zeros(len(separated))
    model = model.take(separated)
    open_rows = (model.terms(solution.parameters[separated]).curvature > 1e-6).sum(axis=0)
    return scatter(1 - open_rows / model.cells.n_observed(), separated, 0.0)


def _add_overdispersion(poisson: Regression, solution: Solution) -> np.ndarray:
    """Carry `solution` on, in place, to the negative-binomial maximum, and return alpha."""
    good = solution.status == status.OK
    poisson, coefficients = poisson.take(good), solution.parameters[good]
    excess, scale = overdispersion_sums(poisson.cells.y, poisson.terms(coefficients).curvature)
    moments = np.clip(excess / scale, 1e-4, 100.0)

    prior = Overdispersion.of(poisson.cells, 0.0, _FAINT_PRIOR)
    model = replace(poisson, loss=losses.Loss.NEGATIVE_BINOMIAL, dispersion=prior)
    fitted = minimize(model, np.column_stack([coefficients, np.log(moments)]), tolerance=1e-5)
    expected = replace(model, loss=losses.Loss.EXPECTED_NEGATIVE_BINOMIAL, dispersion=None)
    solution.hessian[good] = expected.evaluate(fitted.parameters).hessian
    solution.parameters[good] = fitted.parameters[:, :-1]
    solution.iterations[good] += fitted.iterations
    solution.status[good] = np.where(fitted.status == status.OK, status.OK, status.NOT_CONVERGED)
    return scatter(np.exp(fitted.parameters[:, -1]), good)
