"""The residuals' spectrum once every row has the same noise, so that only factors stand out.

A noisy row, or a noisy group, would otherwise be an eigenvector. Each row's noise is what the clear
factors leave of it, and the two are found in turn, as in heteroscedastic PCA.
"""

from dataclasses import replace

import numpy as np

from ghive_lib.data import Data
from ghive_lib.duplicates import replicate_of
from ghive_lib.moderation import fit_prior
from ghive_lib.noise_edge import breadth, edge_ratios, leading_above
from ghive_lib.residuals import Residuals, ScaledResiduals
from ghive_lib.runtime import Runtime
from ghive_lib.sigma import Sigma
from ghive_lib.spectrum import EXACT_SIDE, Spectrum
from ghive_lib.tiling import EVERYTHING, block_width

_MOST_ROUNDS = 5
_SETTLED = 0.1  # change in the log of a row's noise
_LOUD = 1.5  # times the median row's sum of squares
_FEWEST_ROWS = 8
_SAMPLED = 1000  # responses, at least, in which samples are compared
_CLEAR = 1.5  # times the noise edge
_FEWEST_RESPONSES = 30  # to tell a row's noise


def whitened_spectrum(
    data: Data, coefficients: np.ndarray, informs: np.ndarray, components: int, runtime: Runtime
) -> dict[str, np.ndarray]:
    n, df = data.n_samples, data.n_samples - data.n_terms
    residuals = ScaledResiduals(
        data.unlabelled, data.basis.matrix, coefficients, np.full(n, n**-0.5)
    )
    sigma = Sigma.of(residuals, informs, runtime)
    has_noise = (data.has_noise_of_its_own & sigma.informs).sum() >= _FEWEST_RESPONSES
    if has_noise:
        # At first the factors count as noise too, so only the loudest rows are turned down.
        loudness = _noise_ratios(sigma, np.empty((n, 0)), np.empty(0))
        if (loud := loudness > _LOUD * np.median(loudness)).any():
            ratios = np.where(loud, loudness / np.median(loudness), 1.0)
            sigma = Sigma.of(_quieter(residuals, ratios), informs, runtime)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        spectrum = sigma.spectrum(components, precise=False)
        ratios = edge_ratios(spectrum, sigma.informs, df)
        k, local = breadth(spectrum, leading_above(ratios), int(sigma.informs.sum()))
        local &= 4 * (local | ~sigma.informs)[informs].sum() < informs.sum()
        noise = (
            _left_by(sigma, spectrum, leading_above(ratios, _CLEAR)) if has_noise else np.ones(n)
        )
        if not rounds_left or (np.abs(np.log(noise)).max() < _SETTLED and not local.any()):
            break
        sigma = Sigma.of(_quieter(sigma.residuals, noise), sigma.informs & ~local, runtime)
    extra = {}
    if has_noise and _FEWEST_ROWS <= n <= EXACT_SIDE:
        visible, blocks = leading_above(ratios), data.blocks()[: 1 + _SAMPLED // block_width(n)]
        sampled = np.hstack([sigma.matrix.read(EVERYTHING, block) for block in blocks])
        left = 1 - spectrum.values[: min(visible, df // 3)].sum() / sigma.informs.sum()
        if np.count_nonzero(sampled.any(axis=0)) >= _FEWEST_RESPONSES + 20:
            extra["replicate_of"] = replicate_of(sampled, visible, left)
    padding = spectrum.response_vectors.shape[1] - len(ratios)
    return (
        sigma.arrays(spectrum)
        | extra
        | {
            "link_scale": sigma.profile["link_scale"],
            "start_estimate": data.basis.to_terms(
                coefficients + data.families.is_count[:, None] * sigma.profile["trend"]
            ),
            "edge_ratio": np.append(ratios, np.zeros(padding)),
            "broad_factors": np.array(k),
        }
    )


def _quieter(residuals: Residuals, noise: np.ndarray) -> Residuals:
    row_scale = residuals.row_scale / np.sqrt(noise)
    return replace(residuals, row_scale=row_scale / np.linalg.norm(row_scale))


def _left_by(sigma: Sigma, spectrum: Spectrum, k: int) -> np.ndarray:
    k = min(k, (sigma.rank - sigma.residuals.data.n_terms) // 3)
    vectors = spectrum.sample_vectors[:, :k]
    shared = (vectors**2).max(axis=0) < 0.7  # a direction that is one row's own is its noise
    return _noise_ratios(sigma, vectors[:, shared], spectrum.values[:k][shared])


def _noise_ratios(sigma: Sigma, vectors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each row's variance about the covariates and these directions, over the typical row's."""
    design = np.linalg.qr(sigma.residuals.design * sigma.residuals.row_scale[:, None]).Q
    free = 1 - (design**2).sum(axis=1) - (vectors**2).sum(axis=1)
    left = sigma.row_squares - vectors**2 @ values
    known = (free > 0.05) & (left > 1e-9 * sigma.row_squares.mean())
    ratios = np.ones(len(free))
    if known.sum() > 2:
        variances, df = (
            (left / free)[known],
            np.full(known.sum(), sigma.informs.sum() - len(values)),
        )
        prior = fit_prior(variances, df, np.ones((len(df), 1)))
        ratios[known] = prior.posterior(variances, df) / prior.variance
    return np.clip(ratios, 0.25, 100.0)
