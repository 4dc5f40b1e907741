"""How many hidden factors the data can carry."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ghive_lib.data import Data
from ghive_lib.errors import InputError
from ghive_lib.specification import KRule
from ghive_lib.spectrum import ratio_rule
from ghive_lib.wording import counted, listing

LONGEST_SEARCH = 30


class Cap(NamedTuple):
    k: int
    reason: str


def identified_by(n_responses: int) -> int:
    """Ledermann's bound: the largest K with (M - K)^2 >= M + K."""
    return int((2 * n_responses + 1 - np.sqrt(8 * n_responses + 1)) / 2 + 1e-9)


def search_cap(data: Data, covariance: xr.Dataset) -> Cap:
    """Where the automatic search stops, whatever the criterion says."""
    n_responses = int(covariance["informs_factors"].sum())
    residual_df = covariance.attrs["typical_rows"] - data.n_terms
    return min(
        Cap(identified_by(n_responses), f"{counted(n_responses, 'usable response')} can identify"),
        Cap(residual_df // 3, f"{residual_df} residual degrees of freedom can support"),
        Cap(LONGEST_SEARCH, "the automatic search tries"),
    )


def visible_factors(data: Data, covariance: xr.Dataset) -> int:
    """How many eigenvalues pass the Marchenko-Pastur edge of the noise that remains below them."""
    values, n_usable = covariance["eigenvalue"].values, int(covariance["informs_factors"].sum())
    taken = np.arange(len(values))
    rows, columns = np.maximum(data.n_samples - 2 * data.n_terms - taken, 1), n_usable - taken
    noise = (n_usable - np.cumsum(values) + values) / columns
    return int(np.cumprod(values > noise * (1 + np.sqrt(columns / rows)) ** 2).sum())


def likely_k(data: Data, covariance: xr.Dataset) -> int:
    """Binomial residuals also show powers of the factors, which only the widest gap tells apart."""
    visible = visible_factors(data, covariance)
    values = covariance["eigenvalue"].values
    return ratio_rule(values, visible) if data.family.takes_trials else visible


def ratio_cap(data: Data, covariance: xr.Dataset) -> int:
    """The paper's K-bar, kept short of the residual degrees of freedom."""
    residual_df = data.n_samples - data.n_terms
    return min(covariance.attrs["rank"] // 2, residual_df - 1, covariance.sizes["component"] - 1)


def fixed_k(data: Data, covariance: xr.Dataset, k: KRule) -> int:
    """The given K if the usable responses allow it, or else the eigenvalue ratio's choice."""
    informs = covariance["informs_factors"].values
    if not informs.any():
        return 0
    if isinstance(k, str):
        return ratio_rule(covariance["eigenvalue"].values, ratio_cap(data, covariance))
    if k >= informs.sum():
        verdict = covariance["fit_status"].values[~informs]
        raise InputError(
            f"K = {k} needs more than {counted(k, 'usable response')}, but only {informs.sum()} "
            f"remain: {listing(data.responses[~informs])} cannot inform the factors "
            f"({', '.join(sorted(set(verdict)))}). Lower k or add responses."
        )
    if k >= covariance.attrs["rank"]:
        raise InputError(f"K = {k} needs more than {k} complete rows. Lower k.")
    return int(k)
