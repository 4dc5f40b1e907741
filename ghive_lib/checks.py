"""Refuse what cannot be analysed, naming the cause."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import get_args

import numpy as np

from ghive_lib.errors import InputError
from ghive_lib.options import Family, Identification, KRule, Method
from ghive_lib.wording import counted, listing

MAX_TERMS = 500
MAX_COVARIANCE_CELLS = 2 * 10**8  # each response keeps the covariance of its coefficients
_LARGEST_VALUE = 1e100
_LARGEST_COUNT = 1e15
_LARGEST_LINK_OFFSET = 100.0
Names = Sequence[str] | np.ndarray


def collinear_terms(x: np.ndarray) -> list[int]:
    """The first column that the earlier ones determine, last, after those that determine it."""
    scale = np.abs(x).max(axis=0)
    if not scale.all():
        return [int(np.argmin(scale))]
    triangle = np.asarray(np.linalg.qr(x / scale, mode="r"))
    redundant = np.flatnonzero(np.abs(np.diag(triangle)) < 1e-10 * np.linalg.norm(triangle, axis=0))
    if not len(redundant):
        return []
    last = int(redundant[0])
    mix = np.abs(np.linalg.solve(triangle[:last, :last], triangle[:last, last]))
    return [*np.flatnonzero(mix > 1e-6 * mix.max()).tolist(), last]


def check_design(x: np.ndarray, terms: Names) -> None:
    n_samples, n_terms = x.shape
    if n_terms > MAX_TERMS:
        raise InputError(
            f"The design has {n_terms:,} terms and the limit is {MAX_TERMS}. Use fewer covariates "
            "or merge levels."
        )
    unusable = ~(np.abs(x) < _LARGEST_VALUE)
    if unusable.any():
        row, column = np.argwhere(unusable)[0]
        raise InputError(
            f"Covariate {str(terms[column])!r} is {x[row, column]} in row {row + 1}. Covariates "
            "must be finite numbers: correct the value or drop the row."
        )
    if n_samples < n_terms + 2:
        raise InputError(
            f"{counted(n_samples, 'sample')} cannot support {counted(n_terms, 'term')} "
            f"({listing(terms)}): at least {n_terms + 2} are needed. Use fewer covariates."
        )
    if involved := collinear_terms(x):
        *others, last = involved
        if np.ptp(x[:, last]) == 0:
            raise InputError(
                f"Covariate {str(terms[last])!r} is constant in the rows analysed, so its effect "
                "cannot be estimated. Leave it out."
            )
        partners = listing(terms[other] for other in others)
        raise InputError(
            f"Covariate {str(terms[last])!r} is collinear with {partners}, "
            "so their effects cannot be told apart. Leave one of them out."
        )


def check_offset(offset: np.ndarray, family: Family) -> None:
    limit = _LARGEST_VALUE if family == "gaussian" else _LARGEST_LINK_OFFSET
    unusable = ~(np.abs(offset) < limit)
    if unusable.any():
        row = int(np.argmax(unusable))
        raise InputError(
            f"The offset is {offset[row]:g} in row {row + 1}. It must be finite and on the scale "
            "of the linear predictor: for counts, the logarithm of the exposure or library size."
        )


def check_responses(
    y: np.ndarray,
    family: Family,
    responses: Names,
    samples: Names,
    trials: np.ndarray | None = None,
) -> None:
    """Check a float block in which NaN means missing."""

    def refuse(wrong: np.ndarray, remedy: str) -> None:
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(
                f"Response {str(responses[column])!r} is {y[row, column]:g} for sample "
                f"{str(samples[row])!r}. {remedy}"
            )

    if family == "binomial" and trials is None and ((y == 0) | (y == 1)).all():
        return
    if family in ("poisson", "negative-binomial") and 0 <= y.min() <= y.max() <= _LARGEST_COUNT:
        return
    refuse(np.abs(y) > _LARGEST_VALUE, "It must be finite: correct it or mark it as missing.")
    if family == "gaussian":
        return
    refuse(y < 0, f"A {family} response cannot be negative: correct it or use family gaussian.")
    refuse(y > _LARGEST_COUNT, "That is too large for a count: use family gaussian.")
    if family != "binomial":
        return
    if trials is None:
        refuse(
            (y > 0) & (y != 1),
            "A binomial response is 0 or 1 unless trials are given: recode it, give the trials, "
            "or choose another family.",
        )
        return
    refuse(~np.isnan(y) & ~np.isfinite(trials), "Its number of trials is missing or infinite.")
    refuse(y > trials, "That is more than its number of trials.")
    refuse(y % 1 > 0, "With trials, give the number of successes, not their share.")


def check_choice(name: str, value: object, choices: object) -> None:
    if value not in get_args(choices):
        raise InputError(f"{name} must be one of {listing(get_args(choices))}, not {value!r}.")


def check_alpha(alpha: float) -> None:
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise InputError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")


def check_seed(seed: int) -> None:
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}.")


def check_trials(family: Family, has_trials: bool) -> None:
    if has_trials and family != "binomial":
        raise InputError(f"Trials belong to the binomial family, not to {family}.")


def check_k(k: KRule, n_samples: int, n_responses: int, n_terms: int) -> None:
    if k in ("auto", "ratio"):
        return
    if isinstance(k, bool) or not isinstance(k, Integral) or k < 0:
        raise InputError(f"k must be 'auto', 'ratio' or a whole number from 0 up, not {k!r}.")
    if k > 0 and k >= n_responses:
        raise InputError(
            f"K = {k} needs more than {counted(int(k), 'usable response')}, and there "
            f"{'is' if n_responses == 1 else 'are'} {n_responses}. Lower k or add responses."
        )
    if k > 0 and k >= n_samples - n_terms:
        raise InputError(
            f"K = {k} leaves no residual degrees of freedom: {n_samples} samples less "
            f"{counted(n_terms, 'term')} allow at most K = {n_samples - n_terms - 1}. Lower k."
        )


def check_options(
    *,
    family: Family,
    n_samples: int,
    n_responses: int,
    n_terms: int,
    has_trials: bool,
    method: Method,
    k: KRule,
    alpha: float,
    identification: Identification,
    controls: Names | None,
) -> None:
    check_choice("family", family, Family)
    check_choice("method", method, Method)
    check_choice("identification", identification, Identification)
    check_alpha(alpha)
    check_k(k, n_samples, n_responses, n_terms)
    width = n_terms + (0 if isinstance(k, str) else k)
    if n_responses * width**2 > MAX_COVARIANCE_CELLS:
        raise InputError(
            f"{n_responses:,} responses with {width} coefficients each pass the limit of "
            f"{MAX_COVARIANCE_CELLS:,} for responses x coefficients^2. Use fewer of either."
        )
    check_trials(family, has_trials)
    if method == "paper":
        for asked, feature in [
            (family == "negative-binomial", "the negative-binomial family"),
            (has_trials, "binomial trials"),
            (identification != "orthogonal", f"{identification} identification"),
        ]:
            if asked:
                raise InputError(f"Method 'paper' does not cover {feature}. Use method 'refined'.")
    n_controls = 0 if controls is None else len(controls)
    if identification == "controls" and not n_controls:
        raise InputError(
            "The set of negative controls is empty. Name in controls the responses that the "
            "covariates are known not to affect."
        )
    if n_controls and identification != "controls":
        raise InputError(f"Controls were named, but {identification} identification ignores them.")
    if n_controls and not isinstance(k, str):
        check_controls(n_controls, k)


def check_controls(n_controls: int, k: int) -> None:
    if n_controls < k:
        raise InputError(
            f"K = {k} needs at least {counted(k, 'usable negative control')}, not {n_controls}. "
            "Name more controls or give a lower k."
        )
