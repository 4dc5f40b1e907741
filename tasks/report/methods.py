"""What was done, written as a paragraph for a paper's methods section."""

import xarray as xr

from . import summary
from .wording import confidence, count, listing

REFERENCE = (
    "Inbeom Lee and Yang Ning (2025). G-HIVE: Parameter Estimation and Approximate Inference for "
    "Multivariate Response Generalized Linear Models with Hidden Variables. arXiv:2509.00196."
)

MODELS = {
    "binomial": "logistic regression",
    "poisson": "Poisson regression with a log link",
    "negative-binomial": "negative binomial regression with a log link",
    "gaussian": "linear regression",
}

EFFECT_SCALES = {
    "binomial": "log odds ratio",
    "poisson": "log rate ratio",
    "negative-binomial": "log rate ratio",
    "gaussian": "difference in mean",
}

_ASSUMPTIONS = {
    "orthogonal": "that, across responses, the true effects are orthogonal to the factor loadings",
    "robust": "that most responses have no true effect (robust regression on the factor loadings)",
    "controls": "that the negative-control responses have no true effect",
}


def assumption(result: xr.Dataset) -> str:
    """What tells a real effect from confounding, as a clause to follow "assuming"."""
    return _ASSUMPTIONS[result.attrs["identification"]]


def methods_paragraph(result: xr.Dataset, version: str | None) -> str:
    attrs = result.attrs
    slopes = [term for term in summary.names(result, "term") if term != summary.INTERCEPT]
    software = f"ghive {version}" if version else "ghive"
    sentences = [
        f"We fitted {count(result.sizes['response'], 'response')} in "
        f"{count(attrs['n_samples'], 'sample')} on {listing(slopes, 12) or 'an intercept alone'} "
        f"by {MODELS[attrs['family']]}, allowing for unmeasured confounders with G-HIVE "
        f'(Lee and Ning, 2025) as implemented in {software} (method "{attrs["method"]}").'
    ]
    if attrs["beyond_paper"]:
        sentences.append(
            f"This goes beyond the published algorithm in: {'; '.join(attrs['beyond_paper'])}."
        )
    k = int(result["k"])
    how = "fixed in advance" if attrs["k_rule"] == "given" else f"selected ({attrs['criterion']})"
    if k == 0:
        sentences.append(f"The number of hidden factors, {how}, was 0, so no adjustment was made.")
    else:
        sentences.append(
            f"The number of hidden factors, {how}, was {k}. Effects were separated from "
            f"confounding by assuming {assumption(result)}."
        )
    errors = (
        " (standard error s_n / n in the paper's notation)" if attrs["method"] == "paper" else ""
    )
    sentences.append(
        f"We report {confidence(attrs['alpha'])} Wald intervals{errors}, and q-values by the "
        "Benjamini-Hochberg procedure across responses, separately for each term."
    )
    return " ".join(sentences)
