"""The experiments of the paper's section 5, as data. Every one has binary responses and K = 3."""

from typing import Literal, NamedTuple

TRUE_K = 3
ALPHA = 0.05


class Experiment(NamedTuple):
    measure: Literal["monte_carlo_bias", "exact_bias", "error", "coverage"]
    vary: str  # an argument of `simulate`
    values: tuple[int, ...]
    fixed: dict[str, int]  # its other arguments
    replicates: int
    batch: int  # replicates that are computed and stored together


_P, _ETA, _N = tuple(range(3, 16)), tuple(range(1, 9)), tuple(range(100, 401, 50))
_LARGE_P = tuple(3 * 4**power for power in range(7))

FULL = {
    "bias": Experiment("monte_carlo_bias", "p", _P, {"n": 200_000, "m": 3, "eta": 10}, 20, 2),
    # The paper has M = K, where the projection is zero. These two are ours, and have M > K.
    "bias_wide": Experiment("monte_carlo_bias", "p", _P, {"n": 200_000, "m": 12, "eta": 10}, 20, 1),
    "bias_rate": Experiment("exact_bias", "p", _LARGE_P, {"n": 1, "m": 12, "eta": 10}, 20, 20),
    "error_eta": Experiment("error", "eta", _ETA, {"n": 100, "p": 4, "m": 4}, 500, 10),
    "error_n": Experiment("error", "n", _N, {"p": 4, "m": 4, "eta": 4}, 200, 10),
    "error_m": Experiment("error", "m", (4, 8, 12, 16, 20), {"n": 200, "p": 4, "eta": 4}, 100, 10),
    "coverage": Experiment("coverage", "n", (40, 70), {"p": 4, "m": 4, "eta": 4}, 100, 25),
}


def _shortened(experiment: Experiment) -> Experiment:
    """A few replicates of the first and last settings, and a smaller sample for F*."""
    if experiment.measure == "exact_bias":
        return experiment._replace(replicates=4)
    ends = (experiment.values[0], experiment.values[-1])
    if experiment.measure == "monte_carlo_bias":
        fixed = experiment.fixed | {"n": 20_000}
        return experiment._replace(values=ends, fixed=fixed, replicates=4, batch=4)
    return experiment._replace(values=ends, replicates=8, batch=4)


QUICK = {name: _shortened(experiment) for name, experiment in FULL.items()}
