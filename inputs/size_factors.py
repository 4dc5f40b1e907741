"""Size factors, which put samples sequenced to different depths on one scale."""

import numpy as np

from ghive.inputs.log import Log
from ghive.inputs.spool import Matrix
from ghive_lib.wording import counted

# A median over fewer responses than this is mostly noise.
_FEWEST_COMPLETE = 10


def log_size_factors(counts: Matrix, cells: int, log: Log) -> np.ndarray:
    """Median of ratios (Anders and Huber, 2010) or, for sparse counts, totals; centred at 0."""
    log_means, means = np.empty(counts.shape[1]), np.empty(counts.shape[1])
    with np.errstate(divide="ignore"):
        for span, block in counts.by_responses(cells):
            log_means[span] = np.log(block).mean(axis=0)
            means[span] = np.nansum(block, axis=0) / np.maximum(1, (~np.isnan(block)).sum(axis=0))
    complete = np.isfinite(log_means)
    by_ratios = complete.sum() >= min(_FEWEST_COMPLETE, len(complete))
    factors = np.empty(counts.shape[0])
    for span, block in counts.by_samples(cells):
        if by_ratios:
            factors[span] = np.median(np.log(block[:, complete]) - log_means[complete], axis=1)
        else:
            # Against what its observed responses would total, so that a gap is not a zero.
            expected = np.where(np.isnan(block), 0, means).sum(axis=1)
            factors[span] = np.log(np.nansum(block, axis=1) / expected)
    factors -= factors.mean()
    basis = f"{counted(complete.sum(), 'response')} with a count in every sample"
    method = f"medians of ratios over {basis}" if by_ratios else f"total counts (only {basis})"
    log.notes.append(
        f"Size factors are {method}. They range from {np.exp(factors.min()):.3g} to "
        f"{np.exp(factors.max()):.3g}, and their logs are in the offset."
    )
    if len(complete) < _FEWEST_COMPLETE:
        log.warnings.append(
            f"Size factors from {len(complete)} responses absorb much of those responses' own "
            "effects. Give the depth with --offset if it is known."
        )
    return factors
