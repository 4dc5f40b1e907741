"""What the spectrum says of K, and whether that settles it or AIC has to search from there."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np
import xarray as xr

from ghive_lib.data.blocks import Data
from ghive_lib.errors import InputError
from ghive_lib.rank.limits import ratio_cap, search_cap
from ghive_lib.specification import KRule
from ghive_lib.spectrum.eigenpairs import eigenvalue_ratios, ratio_rule
from ghive_lib.spectrum.noise_edge import leading_above
from ghive_lib.wording import counted, listing

_FEWEST_FOR_ASYMPTOTICS = 100  # responses, from which the spectrum and predicted gains are trusted
_FEW_DF = 3
_TAIL_SHARE = 0.1  # of all that stands above the noise
_WIDE_GAP = 1.5
_FEW_BINOMIAL = 0.1  # of a mix: too few for powers of the factors to show in its spectrum
_SPILL = 0.02  # of the strongest factor: what error in its scores can lend another direction


class Rule(StrEnum):
    """What chose K. The result stores it as `k_chosen_by`."""

    GIVEN = "given"
    RATIO = "eigenvalue ratio"
    EDGE = "noise edge"
    BREADTH = "breadth"  # the further directions above the edge are of few responses
    LIKELIHOOD = "likelihood"  # it did not bear out the last directions above the edge
    AIC = "AIC"
    OVERDISPERSION = "overdispersion"  # AIC was stopped at the edge
    MINOR = "minor factors"  # AIC went on into a tail of them, which was left out
    CAP = "cap"


class Plan(NamedTuple):
    rule: Rule
    k: int  # the answer, or where AIC's search starts
    visible: int  # broad directions above the noise edge
    largest: int
    predicts_gains: bool = False  # whether one K's fit tells what its neighbours would gain
    spill: float | None = None  # if the likelihood is to confirm K, its allowance for the strongest
    farthest_jump: int = 0  # beyond this K, the search takes one factor at a time
    rivals: int = 0  # further factors that are nearly as strong as the last of a given K

    @property
    def searches(self) -> bool:
        return self.rule == Rule.AIC


def plan_k(data: Data, covariance: xr.Dataset, k: KRule) -> Plan:
    """K or where its search starts, with the rule and the limits, from the spectrum alone.

    The spectrum settles K if responses outnumber samples, and residuals are linear in eta.
    """
    if k != "auto":
        given = fixed_k(data, covariance, k)
        rule = Rule.RATIO if k == "ratio" else Rule.GIVEN
        return Plan(rule, given, given, given, rivals=_rivals(data, covariance, given))
    n_usable, broad = int(covariance["informs_factors"].sum()), int(covariance["broad_factors"])
    edge_ratios, cap = covariance["edge_ratio"].values, search_cap(data, covariance).k
    families, is_many = data.families, n_usable >= _FEWEST_FOR_ASYMPTOTICS
    has_local = broad < leading_above(edge_ratios)
    if shows_powers := families.is_bounded.mean() > _FEW_BINOMIAL:
        # Binomial residuals also show powers of the factors, which only the widest gap tells apart.
        start = min(ratio_rule(covariance["eigenvalue"].values, broad), cap)
    else:
        residual_df = covariance.attrs["typical_rows"] - data.n_terms
        start = min(_worth_their_df(edge_ratios[:broad], residual_df), cap)
    if is_many and n_usable >= data.n_samples and not shows_powers:
        # A dispersion takes up the spill, and Gaussian residuals show nothing but the factors.
        spill = None if families.has_units.all() else _SPILL * (not families.has_dispersion.all())
        rule = Rule.BREADTH if has_local and start == broad else Rule.EDGE
        return Plan(rule, start, start, start, spill=spill)
    if is_many and not shows_powers:
        start = _before_the_tail(edge_ratios[: start + 1], start)
    # Rare events gather in some rows, whose noise then promises gains that no fit bears out.
    farthest = leading_above(edge_ratios) if shows_powers else cap
    return Plan(Rule.AIC, start, broad, cap, is_many, farthest_jump=farthest)


def aic_penalty(data: Data, informs: np.ndarray, k: int) -> float:
    """The parameters that AIC counts for k factors among the M responses in `informs`.

    They are Mk - k(k - 1)/2, and two small-sample terms, times a survey's design effect (Lumley and
    Scott 2015).
    """
    n, m, families = data.n_samples, int(informs.sum()), data.families
    parameters = m * k - k * (k - 1) / 2
    if not families.takes_trials.all():
        # When n is much larger than M, a factor of pure noise gains about what AIC counts. This
        # margin is that gain's 99% Tracy-Widom point. The binomial bound is loose enough without.
        parameters += k * 2 * m ** (1 / 3)
    if n_dispersions := int((informs & families.has_dispersion).sum()):
        # With few rows an estimated variance flatters each factor. This is AICc's correction to
        # first order; in full it would hide a factor that explains half the variance of 8 rows.
        parameters += n_dispersions * ((n / (n - data.n_terms - np.arange(k))) ** 2 - 1).sum()
    return parameters * data.dependence.design_effect


def _rivals(data: Data, covariance: xr.Dataset, k: int) -> int:
    """How many broad directions follow the k-th with no wide gap: at most a tenth as many again."""
    if not (k and "broad_factors" in covariance):  # `paper` finds no noise edge
        return 0
    most = min(k - -k // 10, int(covariance["broad_factors"]), search_cap(data, covariance).k)
    values = covariance["eigenvalue"].values
    return int((_WIDE_GAP * values[k:most] > values[k - 1 : k]).sum())


def _worth_their_df(edge_ratios: np.ndarray, residual_df: int) -> int:
    """The directions up to the last that is worth the degree of freedom that it costs everyone."""
    left = np.maximum(residual_df - np.arange(len(edge_ratios)), 1)
    return int(np.flatnonzero(edge_ratios > 1 + (_FEW_DF / left) ** 2).max(initial=-1)) + 1


def _before_the_tail(edge_ratios: np.ndarray, k: int) -> int:
    """The K at the last wide gap, if little stands above the noise beyond it; otherwise k.

    With many rows, the residuals of counts show a faint tail of the factors' products.
    """
    excess = np.cumsum(edge_ratios[:k] - 1)
    gaps = eigenvalue_ratios(edge_ratios, k)
    gaps = gaps * (excess >= (1 - _TAIL_SHARE) * excess.max(initial=0))[: len(gaps)]
    return int(gaps.argmax()) + 1 if gaps.max(initial=0) > _WIDE_GAP else k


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
