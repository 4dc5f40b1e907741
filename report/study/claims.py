"""Each claim of the paper's section 5 against what was measured. No verdict is written in advance.

A comparison is a sign test over paired replicates, since the errors' tails are too heavy for their
means to settle. It counts as clear at two standard errors.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from ghive.report.study import measures
from ghive.report.study.content import with_error
from ghive.report.wording import number
from ghive_lib.study import monte_carlo
from ghive_lib.study.designs import ALPHA

AGREES, DIFFERS, PARTLY, UNCLEAR, TRIVIAL = "agrees", "differs", "partly", "unclear", "trivial"
_PAPER_METHODS = ("naive", "data-driven", "oracle K", "oracle P")
_RATE_TOLERANCE = 0.1
_ENOUGH_FITS = 30
_ROUNDING = 1e-9
Stages = Mapping[str, xr.Dataset]


class Claim(NamedTuple):
    paper: str
    measured: str
    verdict: str


def check_claims(stages: Stages) -> list[Claim]:
    return [*_bias(stages), *_errors(stages), *_coverage(stages["coverage"])]


def direction(first: xr.DataArray, second: xr.DataArray) -> int:
    """1 if `first` is clearly the lower in most replicates, -1 if `second` is, and otherwise 0."""
    lower = monte_carlo.share_below(first.values, second.values)
    z = (2 * lower.value - 1) * lower.replicates**0.5
    return int(np.sign(z)) if abs(z) > 2 else 0


def _verdict(directions: Iterable[int]) -> str:
    """Of a claim that each of these comparisons comes out as 1."""
    seen = set(directions)
    if -1 in seen:
        return DIFFERS
    return AGREES if seen == {1} else PARTLY if 1 in seen else UNCLEAR


def _ends(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    return values.isel(setting=0), values.isel(setting=-1)


def _change(values: xr.DataArray) -> str:
    return " to ".join(number(monte_carlo.median(end.values).value) for end in _ends(values))


def _span(stage: xr.Dataset, name: str) -> str:
    return f"{name} = {stage['setting'].values[0]} to {stage['setting'].values[-1]}"


def _bias(stages: Stages) -> Iterator[Claim]:
    square, wide, exact = stages["bias"], stages["bias_wide"], stages["bias_rate"]
    yield Claim(
        f"The bias of F* falls from {_span(square, 'p')}.",
        f"Median {_change(square['bias'])}.",
        _verdict([-direction(*_ends(square["bias"]))]),
    )
    largest = float(square["projected_bias"].max())
    yield Claim(
        "The projected bias is very close to 0, even at p = 3.",
        f"At most {largest:.0e}, but with M = K both P-perp and Theta are zero. With M = "
        f"{wide.attrs['fixed']['m']} its median is {_change(wide['projected_bias'])}, for effects "
        f"of size {number(float(wide['effect_size'].median()))}.",
        TRIVIAL if largest < _ROUNDING else DIFFERS,
    )
    rates = {-0.5: measures.rate(exact["bias"]), -1.0: measures.rate(exact["projected_bias"])}
    misses = [(abs(rate.value - power), 2 * rate.error) for power, rate in rates.items()]
    yield Claim(
        "The bias is of order p^-0.5, and the projected bias of order p^-1.",
        f"Between p = {' and '.join(f'{p:,}' for p in exact['setting'].values[-2:])} the powers "
        f"are {' and '.join(map(with_error, rates.values()))}.",
        _verdict(
            1 if miss < _RATE_TOLERANCE else -1 if miss > _RATE_TOLERANCE + noise else 0
            for miss, noise in misses
        ),
    )


def _errors(stages: Stages) -> Iterator[Claim]:
    yield _trend("The naive error grows with eta.", stages, "error_eta", ["naive"], 1)
    for method in _PAPER_METHODS[1:]:
        yield ranking(f"G-HIVE ({method}) beats the naive fit.", stages, method, "naive")
    yield ranking("Knowing K helps.", stages, "oracle K", "data-driven")
    yield ranking("Knowing P_B helps more.", stages, "oracle P", "oracle K")
    yield _trend("All four methods improve with n.", stages, "error_n", _PAPER_METHODS, -1)
    yield _trend("All four errors grow with M.", stages, "error_m", _PAPER_METHODS, 1)


def _trend(claim: str, stages: Stages, stage: str, methods: Iterable[str], sign: int) -> Claim:
    errors = {method: stages[stage]["error"].sel(estimator=method) for method in methods}
    changes = "; ".join(f"{method} {_change(error)}" for method, error in errors.items())
    return Claim(
        claim,
        f"Medians from {_span(stages[stage], measures.ERRORS[stage])}: {changes}.",
        _verdict(sign * direction(*_ends(error)) for error in errors.values()),
    )


def head_to_head(stages: Stages, method: str, rival: str) -> tuple[str, list[int]]:
    """In words and as directions: where `method` has the lower error, over every setting."""
    directions = [
        direction(*(stages[name]["error"].sel(setting=at, estimator=m) for m in (method, rival)))
        for name in measures.ERRORS
        for at in stages[name]["setting"].values
    ]
    words = (
        f"clearly lower error than {rival} in {directions.count(1)} of {len(directions)} settings, "
        f"and clearly higher in {directions.count(-1)}"
    )
    return words, directions


def ranking(claim: str, stages: Stages, method: str, rival: str) -> Claim:
    words, directions = head_to_head(stages, method, rival)
    return Claim(claim, f"It has {words}.", _verdict(directions))


def _coverage(coverage: xr.Dataset) -> Iterator[Claim]:
    sizes = coverage["setting"].values.tolist()
    at = f"at n = {' and '.join(map(str, sizes))}"

    def measured(interval: measures.Interval, name: str) -> tuple[list[monte_carlo.Estimate], str]:
        found = [
            monte_carlo.share(measures.interval_outcomes(coverage, interval, n)[name].values)
            for n in sizes
        ]
        return found, " and ".join(with_error(each, is_share=True) for each in found)

    for interval, subject in ((measures.NAIVE, "Naive"), (measures.PRINTED, "The printed")):
        published = [measures.TABLE_1[interval, n].covers_theta for n in sizes]
        found, words = measured(interval, "covers_theta")
        yield Claim(
            f"{subject} intervals cover Theta {' and '.join(map(str, published))} of the time "
            f"{at}.",
            f"{words}.",
            _verdict(
                _matches(each, share, (share * (1 - share) / measures.PAPER_REPLICATES) ** 0.5)
                for each, share in zip(found, published, strict=True)
            ),
        )
    found, words = measured(measures.CORRECTED, "covers_projected_f")
    yield Claim(
        f"The limit theorem's interval, with s_n / n, covers P-perp F* {1 - ALPHA:g} of the time.",
        f"{words} {at}.",
        _verdict(_matches(each, 1 - ALPHA, 0.0) for each in found),
    )


def _matches(found: monte_carlo.Estimate, target: float, target_error: float) -> int:
    """-1 if a share is clearly off the target; 1 if it is not, and was measured well enough."""
    if abs(found.value - target) > 2 * np.hypot(found.error, target_error):
        return -1
    return int(found.replicates >= _ENOUGH_FITS)
