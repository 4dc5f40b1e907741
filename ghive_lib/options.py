"""The choices a caller can make."""

from typing import Literal

Family = Literal["binomial", "poisson", "negative-binomial", "gaussian"]
Method = Literal["refined", "paper"]
Identification = Literal["orthogonal", "robust", "controls"]
KRule = int | Literal["auto", "ratio"]
