"""Whether the direct and the total effect part, and which factors make the difference."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ghive_lib.findings.result import direct_values, names, terms_of_interest
from ghive_lib.wording import counted, in_prose


class Comparison(NamedTuple):
    term: str
    direct: int  # findings
    total: int
    apart: int  # findings, or else responses, whose total effect is outside the direct's interval
    factors: tuple[int, ...]  # the rotated factors that part them most; none if they agree


def comparisons(result: xr.Dataset) -> list[Comparison]:
    """One for each term of interest, if the result has both effects and a hidden factor.

    They disagree if the total effect lies outside the direct one's interval for more than the share
    alpha of their findings, which is as many as may be false in any case, or of all the responses,
    as when a small study has large effects but no finding.
    """
    if "total_estimate" not in result or not int(result["k"]):
        return []
    alpha, wanted = result.attrs["alpha"], terms_of_interest(result)
    low, high, q_value = (direct_values(result, name) for name in ("ci_low", "ci_high", "q_value"))
    by_direct, by_total = q_value < alpha, result["total_q_value"].values < alpha
    total, found = result["total_estimate"].values, by_direct | by_total
    outside = (total < low) | (total > high)
    apart = (found & outside).sum(axis=0)
    in_findings = apart > alpha * found.sum(axis=0)
    disagree = in_findings | (outside.sum(axis=0) > alpha * np.isfinite(total).sum(axis=0))
    apart = np.where(in_findings, apart, outside.sum(axis=0))
    return [
        Comparison(
            term,
            int(by_direct[:, at].sum()),
            int(by_total[:, at].sum()),
            int(apart[at]),
            _main_factors(result, at) if disagree[at] else (),
        )
        for at, term in enumerate(names(result, "term"))
        if term in wanted
    ]


def _main_factors(result: xr.Dataset, term: int) -> tuple[int, ...]:
    """The fewest factors whose kept parts make half of the squared moves, in standard errors."""
    rotation, error = result["rotation"].values, result["total_std_error"].values[:, term]
    kept = result["kept_share"].values[:, term] * np.linalg.solve(
        rotation, result["gamma"].values[:, term]
    )
    moves = (result["loadings"].values @ rotation * kept)[error > 0] / error[error > 0, None]
    size = (moves**2).sum(axis=0)
    order = np.argsort(-size)
    enough = np.searchsorted(size[order].cumsum(), size.sum() / 2) + 1
    return tuple(int(factor) + 1 for factor in order[:enough])


def factors_in_prose(numbers: tuple[int, ...]) -> str:
    return f"factor{'s' * (len(numbers) > 1)} {in_prose(numbers)}"


def disagreement_warning(result: xr.Dataset) -> list[str]:
    """For a caller of the library who has the direct effect, and may have come for the total."""
    apart = [
        f"{each.term} ({counted(each.direct, 'finding')} against {each.total:,}, mostly through "
        f"{factors_in_prose(each.factors)})"
        for each in comparisons(result)
        if each.factors
    ]
    return [
        f"The direct and total effects disagree for {in_prose(apart, 4)}. If the covariate was "
        "assigned by you or at random, use effect='total'. If it was observed, keep the direct "
        "effect or name controls."
    ] * bool(apart and result.attrs.get("effect") == "direct")
