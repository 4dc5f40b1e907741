"""The choices a caller can make."""

from typing import Literal

Family = Literal["binomial", "poisson", "negative-binomial", "gaussian"]
Method = Literal["refined", "paper"]
Identification = Literal["orthogonal", "robust", "controls"]
KRule = int | Literal["auto", "ratio"]


def components_for(k: KRule) -> int:
    """How many eigenvectors must be precise. Ordinary K share one answer, and so one artifact."""
    return 10 if isinstance(k, str) else max(10, k)
