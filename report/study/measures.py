"""The paper's measures, from the stored replicates, and the figures it prints to compare with."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from ghive_lib.study import monte_carlo
from ghive_lib.study.monte_carlo import Estimate

ERRORS = {"error_eta": "eta", "error_n": "n", "error_m": "M"}  # each stage, and what it varies
PAPER_REPLICATES = 100


class Interval(NamedTuple):
    name: str
    method: str
    as_printed: bool = False  # s_n / sqrt(n), which is sqrt(n) times the stored s_n / n


NAIVE = Interval("naive", "naive")
PRINTED = Interval("data-driven, as printed", "data-driven", as_printed=True)
CORRECTED = Interval("data-driven, s_n / n", "data-driven")
INTERVALS = (
    NAIVE,
    PRINTED,
    CORRECTED,
    Interval("ordinary likelihood, as printed", "ordinary likelihood", as_printed=True),
    Interval("ordinary likelihood, s_n / n", "ordinary likelihood"),
    Interval("refined", "refined"),
)


class Published(NamedTuple):
    length: float
    std_error: float
    covers_projected_f: float
    covers_theta: float


TABLE_1 = {
    (PRINTED, 40): Published(7.77, 1.98, 0.98, 0.98),
    (PRINTED, 70): Published(6.40, 1.63, 0.99, 0.99),
    (NAIVE, 40): Published(1.75, 0.45, 0.77, 0.75),
    (NAIVE, 70): Published(1.11, 0.28, 0.62, 0.61),
}


def interval_outcomes(coverage: xr.Dataset, interval: Interval, n: int) -> xr.Dataset:
    """Each replicate's length and std_error, and whether it covers; NaN if it has no fit."""
    cell = coverage.sel(estimator=interval.method, setting=n)
    widening = np.sqrt(n) if interval.as_printed else 1.0
    reach = cell["half_width"] * widening
    covers = {
        f"covers_{target}": abs(cell["estimate"] - cell[target]) <= reach
        for target in ("projected_f", "theta")
    }
    outcomes = xr.Dataset(
        {"length": 2 * reach, "std_error": cell["std_error"] * widening, **covers}
    )
    return outcomes.where(reach.notnull())


def curve(
    values: xr.DataArray, summarise: Callable[[np.ndarray], Estimate]
) -> tuple[np.ndarray, np.ndarray]:
    """A summary over replicates at each setting, and its Monte Carlo error."""
    found = np.array([summarise(row) for row in values.transpose("setting", "replicate").values])
    return found[:, 0], found[:, 1]


def rate(bias: xr.DataArray) -> Estimate:
    """The power of p with which the bias falls between the two largest p."""
    last = np.log(bias.transpose("replicate", "setting").values[:, -2:])
    return monte_carlo.mean(np.diff(last)[:, 0] / np.diff(np.log(bias["setting"].values[-2:])))
