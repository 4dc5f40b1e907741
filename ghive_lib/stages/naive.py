"""The GLM that ignores hidden factors, link(E y) = offset + F x, by maximum likelihood."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from ghive_lib import status
from ghive_lib.blas import serial_blas
from ghive_lib.data import Data
from ghive_lib.glm.block import Block, scatter
from ghive_lib.glm.design import grams
from ghive_lib.glm.newton import Solution
from ghive_lib.glm.regression import Regression
from ghive_lib.kernels.linear import invert
from ghive_lib.runtime import Runtime
from ghive_lib.tiling import EVERYTHING
from ghive_lib.variables import join_blocks, labelled


def naive(data: Data, runtime: Runtime) -> xr.Dataset:
    return fit_block(data, EVERYTHING, runtime)


@serial_blas
def fit_block(data: Data, columns: slice, runtime: Runtime) -> xr.Dataset:
    work = partial(_fit, data.unlabelled)
    return labelled(data, runtime.gather("naive fit", work, data.blocks(columns)), columns=columns)


def gather(blocks: Sequence[xr.Dataset]) -> xr.Dataset:
    return join_blocks(blocks)


def _fit(data: Data, columns: slice) -> dict[str, np.ndarray]:
    whole, basis = data.block(columns), data.basis
    family, verdict = whole.family, _screen(whole, basis.matrix)
    tried = verdict == status.OK
    block = whole.columns(tried)
    unit = family.unit(block)
    model = Regression(basis.matrix, block.in_units(unit), family.pilot_loss or family.loss)
    solution, dispersion = family.maximise(model, family.start(model.block, basis))

    verdict[tried] = solution.status
    good, found = solution.status == status.OK, verdict == status.OK
    variances = ((basis.transform @ invert(solution.hessian[good])) * basis.transform).sum(axis=2)
    estimate = basis.to_terms(solution.parameters * unit[:, None])
    return {
        "naive_estimate": scatter(estimate[good], found),
        "naive_std_error": scatter(np.sqrt(variances) * unit[good, None], found),
        "naive_dispersion": scatter((dispersion * unit**2)[good], found),
        "naive_status": verdict,
        "naive_iterations": scatter(solution.iterations, tried, 0),
        "n_observed": whole.n_observed(),
        "n_events": family.events(whole),
        "separated_share": scatter(_separated_share(model, solution), tried, 0.0),
    }


def _screen(block: Block, design: np.ndarray) -> np.ndarray:
    """`constant`, `not_estimable` (its observed rows cannot carry the design) or `ok`."""
    verdict, n_observed = status.all_ok(block.y.shape[1]), block.n_observed()
    if block.weight is not None:
        partial = np.flatnonzero(n_observed < len(design))
        spectrum = np.linalg.eigvalsh(grams(design, block.weight[:, partial]))
        verdict[partial[spectrum[:, 0] <= 1e-11 * spectrum[:, -1]]] = status.NOT_ESTIMABLE
    verdict[block.family.is_constant(block)] = status.CONSTANT
    verdict[n_observed <= design.shape[1]] = status.NOT_ESTIMABLE
    return verdict


def _separated_share(model: Regression, solution: Solution) -> np.ndarray:
    separated = solution.status == status.SEPARATED
    if not separated.any():
        return np.zeros(len(separated))
    model = model.take(separated)
    open_rows = (model.terms(solution.parameters[separated]).curvature > 1e-6).sum(axis=0)
    return scatter(1 - open_rows / model.block.n_observed(), separated, 0.0)
