"""What a result says about each term, as numbers: shared by the sentences, figures and page."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ghive_lib.significance import benjamini_hochberg

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class TermSummary:
    """One term over all responses. Sizes are root mean squares over the cleanly fitted ones."""

    term: str
    tested: int
    positive: int
    negative: int
    naive_found: int
    found_by_both: int
    naive_size: float
    adjusted_size: float
    removed_size: float
    removed_statistic: float
    removed_p_value: float

    @property
    def found(self) -> int:
        return self.positive + self.negative


def names(dataset: xr.Dataset, dim: str) -> list[str]:
    return [str(name) for name in dataset[dim].values]


def by_response(result: xr.Dataset, variable: str, term: str) -> np.ndarray:
    return result[variable].sel(term=term).values


def terms_of_interest(result: xr.Dataset) -> list[str]:
    """The adjusted covariates; in a design that has none, whatever was fitted."""
    terms = names(result, "term")
    projected = dict(zip(terms, result["projected"].values, strict=True))
    slopes = [term for term in terms if term != INTERCEPT]
    return [term for term in slopes if projected[term]] or slopes or terms


def leading_terms(result: xr.Dataset, limit: int) -> list[str]:
    """At most `limit` terms of interest, those with most findings, in the design's order."""
    terms = terms_of_interest(result)
    found = (result["q_value"].sel(term=terms) < result.attrs["alpha"]).sum("response").values
    smallest_p = result["p_value"].sel(term=terms).fillna(1.0).min("response").values
    return [terms[i] for i in np.sort(np.lexsort((smallest_p, -found))[:limit])]


def strongest(result: xr.Dataset, term: str, limit: int) -> np.ndarray:
    """Positions of the responses with the smallest p-values; those without one come last."""
    # |z| settles the order among p-values that underflowed to zero.
    z = np.abs(by_response(result, "z", term))
    return np.lexsort((-z, by_response(result, "p_value", term)))[:limit]


def summarise(result: xr.Dataset, term: str) -> TermSummary:
    alpha = result.attrs["alpha"]
    estimate, naive, q_value = (
        by_response(result, name, term) for name in ("estimate", "naive_estimate", "q_value")
    )
    found = q_value < alpha
    naive_found = benjamini_hochberg(by_response(result, "naive_p_value", term)) < alpha
    clean = (by_response(result, "status", term) == "ok") & np.isfinite(naive - estimate)
    statistic, p_value = (
        float(result[name].sel(term=term)) if name in result else np.nan
        for name in ("removed_statistic", "removed_p_value")
    )
    return TermSummary(
        term=term,
        tested=int(np.isfinite(q_value).sum()),
        positive=int((found & (estimate > 0)).sum()),
        negative=int((found & (estimate < 0)).sum()),
        naive_found=int(naive_found.sum()),
        found_by_both=int((found & naive_found).sum()),
        naive_size=_root_mean_square(naive[clean]),
        adjusted_size=_root_mean_square(estimate[clean]),
        removed_size=_root_mean_square((naive - estimate)[clean]),
        removed_statistic=statistic,
        removed_p_value=p_value,
    )


def troubled_responses(result: xr.Dataset) -> dict[str, np.ndarray]:
    """For each status other than "ok", the names of the responses that have it for some term."""
    status = result["status"].transpose("response", "term").values
    responses = result["response"].values
    kinds = sorted(set(status[status != "ok"]))
    return {str(kind): responses[(status == kind).any(axis=1)] for kind in kinds}


def _root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2))) if values.size else np.nan
