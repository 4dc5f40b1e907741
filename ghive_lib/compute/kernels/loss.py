"""What a pointwise loss is to the kernels. The losses themselves belong to the families."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ghive_lib.compute.kernels.compiler import Kernel, inlined
from ghive_lib.compute.kernels.elementary import exp
from ghive_lib.compute.kernels.passes import Cells, loss_pass


class _Pass(Kernel):
    """`loss_pass`, with a last argument that says whether to keep the cells' terms."""

    def __call__(self, *arguments: Any) -> Any:
        # NumPy asks for huge pages and Numba does not, which costs tall data a tenth of their time.
        (n, m), keep = arguments[0].shape, arguments[-1]
        return super().__call__(*arguments[:-1], np.empty((n * keep, m)), np.empty((n * keep, m)))


class Loss:
    """Decorates a function of `Cells`, for which a pass over the data is then compiled.

    The function overwrites eta with the loss's slope, fills in its curvature, and adds the loss to
    `sums[0]`. Eta is normal with the given variance, and all three are weighted expectations.
    Terms that do not involve eta are left to the family's `ExtraTerm`.
    """

    # The change of eta over which the curvature can change by a factor of e.
    eta_scale = 1.0
    n_extras = 0  # that it reads; its family says
    is_cellwise = True  # whether the Hessian is a sum of the cells' curvatures

    def __init__(self, function: Callable[[Cells], None]) -> None:
        self.__module__, self.name = function.__module__, function.__name__
        self.over_block: Callable[..., tuple] = _Pass(loss_pass, _pointwise=inlined(function))

    @property
    def n_held(self) -> int:
        """The extras that a fit of the coefficients alone must supply. A lone one defaults to 0."""
        return self.n_extras if self.n_extras > 1 else 0

    def __reduce__(self) -> str:
        return self.name  # a worker looks it up in its module


class QuadraticLoss(Loss):
    """Newton's step and Wald's test are exact for it, and its fits need no ridge."""

    eta_scale = float("inf")


@inlined
def exponential(cells: Cells, j: int, a: float, b: float, c: float) -> None:
    """Cell j of the loss a exp(b eta) + c eta, where |b| = 1."""
    a, c, eta = a * cells.weight[j], c * cells.weight[j], cells.eta[j]
    grown = a * exp(b * eta + cells.variance[j] / 2)
    grown = grown if a > 0 else 0.0  # an overflow must not become 0 * inf
    cells.sums[0, j] += grown + c * eta
    cells.eta[j], cells.curvature[j] = b * grown + c, grown
