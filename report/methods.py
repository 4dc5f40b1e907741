"""What was done, written as a paragraph for a paper's methods section."""

import xarray as xr

from ghive.report import summary
from ghive.report.wording import confidence
from ghive_lib.families import family_named
from ghive_lib.wording import counted, in_prose

REFERENCE = (
    "Inbeom Lee and Yang Ning (2025). G-HIVE: Parameter Estimation and Approximate Inference for "
    "Multivariate Response Generalized Linear Models with Hidden Variables. arXiv:2509.00196."
)

_ASSUMPTIONS = {
    "orthogonal": "that, across responses, the true effects are orthogonal to the factor loadings",
    "robust": "that most responses have no true effect (robust regression on the factor loadings)",
    "controls": "that the negative-control responses have no true effect",
}


def paragraph(result: xr.Dataset, ingest: xr.Dataset, version: str | None) -> str:
    attrs, k = result.attrs, int(result["k"])
    slopes = [term for term in summary.names(result, "term") if term != summary.INTERCEPT]
    design = in_prose(slopes, 12) or "an intercept alone"
    model = family_named(attrs["family"]).model
    offset = " with an offset" if "offset" in ingest else ""
    software = "ghive" if version in (None, "unknown") else f"ghive {version}"
    sentences = [
        f"We regressed {counted(result.sizes['response'], 'response')} in "
        f"{counted(attrs['n_samples'], 'sample')} on {design} ({model}{offset}), "
        "allowing for unmeasured confounders with G-HIVE (Lee and Ning, 2025) as implemented in "
        f'{software} (method "{attrs["method"]}").'
    ]
    if attrs["beyond_paper"]:
        sentences.append(
            f"It departs from the paper as follows: {'; '.join(attrs['beyond_paper'])}."
        )
    how = "fixed in advance" if attrs["k_rule"] == "given" else f"chosen by {attrs['criterion']}"
    sentences.append(f"The number of hidden factors, {how}, was {k}.")
    sentences.append(
        f"Effects were told from confounding by assuming {_ASSUMPTIONS[attrs['identification']]}."
        if k
        else "No adjustment was therefore made."
    )
    sentences.append(
        f"We report {confidence(attrs['alpha'])} Wald intervals, and q-values by the "
        "Benjamini-Hochberg procedure across responses, separately for each term."
    )
    return " ".join(sentences)
