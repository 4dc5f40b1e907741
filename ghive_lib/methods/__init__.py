"""The estimators: which stages each runs, known without NumPy, and an object that says how."""

from typing import TYPE_CHECKING, NamedTuple

from ghive_lib.stages import STAGES

if TYPE_CHECKING:
    from ghive_lib.data import Data
    from ghive_lib.methods.base import Method
    from ghive_lib.specification import Specification


class Outline(NamedTuple):
    stages: tuple[str, ...]
    counts_as: str  # the family of counts, if none is named


OUTLINES = {
    "refined": Outline(tuple(STAGES), "negative-binomial"),
    "paper": Outline(tuple(name for name in STAGES if name != "refine"), "poisson"),
}


def method_named(name: str) -> "Method":
    from ghive_lib.methods.paper import Paper
    from ghive_lib.methods.refined import Refined

    methods: list[Method] = [Paper(), Refined()]
    return next(method for method in methods if method.name == name)


def check(spec: "Specification", data: "Data") -> None:
    """Raise, before anything is fitted, what a later stage would. No response is read."""
    from ghive_lib.checks import check_sizes
    from ghive_lib.designs.description import check_structure

    check_structure(data)
    check_sizes(spec, data)
    method_named(spec.method).check(spec, data)
