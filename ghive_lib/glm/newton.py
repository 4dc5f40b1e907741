"""One damped Newton solver for a batch of independent convex problems."""

from typing import NamedTuple, Protocol, Self

import numpy as np

from ghive_lib import status
from ghive_lib.kernels.linear import solve

_JITTER = 1e-14  # of the trace: lets a singular Hessian be solved, then recognised as flat
_FLAT = 1e-11
_SETTLED_STEP = 1e-3
_STRIKES = 3
_HALVINGS = 30
_MOST_ITERATIONS = 200


class Evaluation(NamedTuple):
    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray

    def take(self, keep: np.ndarray) -> "Evaluation":
        return self if keep.all() else Evaluation(*(part.compress(keep, axis=0) for part in self))


class Objective(Protocol):
    @property
    def first_step(self) -> float:
        """The longest step to try from the origin; farther out, a step may double the length."""

    def evaluate(self, parameters: np.ndarray) -> Evaluation: ...

    def take(self, keep: np.ndarray) -> Self: ...


class Solution(NamedTuple):
    parameters: np.ndarray
    hessian: np.ndarray
    value: np.ndarray
    status: np.ndarray
    iterations: np.ndarray


def lengths(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("mj,mj->m", rows, rows))


def _size(hessian: np.ndarray) -> np.ndarray:
    return np.maximum(np.einsum("mjj->m", hessian), 1.0)


def newton_step(at: Evaluation) -> tuple[np.ndarray, np.ndarray]:
    """The step to subtract, and its squared length in standard errors (the Newton decrement)."""
    step = solve(at.hessian, at.gradient[:, :, None], _JITTER)[:, :, 0]
    return step, np.einsum("mj,mj->m", step, at.gradient)


def is_worse(value: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Higher by more than rounding, or not a number."""
    return ~(value <= before + 1e-12 * np.abs(before) + 1e-7)


def shorten(objective: Objective, parameters: np.ndarray, step: np.ndarray) -> np.ndarray:
    longest = np.maximum(objective.first_step, lengths(parameters))
    length = np.maximum(lengths(step), 1e-300)
    return step * (np.minimum(longest, length) / length)[:, None]


def descend(
    objective: Objective, parameters: np.ndarray, at: Evaluation, step: np.ndarray
) -> tuple[np.ndarray, Evaluation]:
    """Subtract `step`, halving it for each problem until the value no longer rises."""
    moved = parameters - step
    reached = objective.evaluate(moved)
    worse = is_worse(reached.value, at.value)
    for halvings in range(1, _HALVINGS + 1):
        if not worse.any():
            break
        fraction = 0.5**halvings if halvings < _HALVINGS else 0.0
        moved[worse] = parameters[worse] - fraction * step[worse]
        retried = objective.take(worse).evaluate(moved[worse])
        for whole, part in zip(reached, retried, strict=True):
            whole[worse] = part
        worse = is_worse(reached.value, at.value)
    return moved, reached


@np.errstate(all="ignore")
def minimize(
    objective: Objective,
    start: np.ndarray,
    *,
    tolerance: float,
    may_diverge: bool = False,
    short_enough: float = 0.0,
) -> Solution:
    """Iterate each problem until its decrement is below `tolerance`, or its step `short_enough`.

    Where no minimum exists, the steps stay long while the curvature along them, or the gain
    they promise, vanishes. With `may_diverge`, three such steps in a row mean `separated`.
    """
    count, width = start.shape
    solution = Solution(
        start.copy(),
        np.zeros((count, width, width)),
        np.zeros(count),
        status.filled(count, status.NOT_CONVERGED),
        np.zeros(count, dtype=np.int16),
    )
    active, strikes = np.arange(count), np.zeros(count, dtype=int)
    parameters, at = start, objective.evaluate(start)
    settled_step = _SETTLED_STEP if may_diverge else np.inf
    for iteration in range(1, _MOST_ITERATIONS + 1 if count else 0):
        step, decrement = newton_step(at)
        length, close = lengths(step), decrement < tolerance
        converged = (close & (length < settled_step)) | (length < short_enough)
        done = converged | ~np.isfinite(length) | (iteration == _MOST_ITERATIONS)
        if may_diverge:
            drifting = close | (decrement < _FLAT * _size(at.hessian) * length**2)
            strikes = np.where(drifting & ~converged, strikes + 1, 0)
            done |= strikes >= _STRIKES
        if done.any():
            finished = active[done]
            parameters = np.where(converged[:, None], parameters - step, parameters)
            solution.parameters[finished] = parameters.compress(done, axis=0)
            solution.value[finished], _, solution.hessian[finished] = at.take(done)
            solution.iterations[finished] = iteration
            solution.status[active[converged]] = status.OK
            solution.status[active[strikes >= _STRIKES]] = status.SEPARATED
            if done.all():
                break
            keep = ~done
            objective, at = objective.take(keep), at.take(keep)
            active, strikes, parameters, step = (
                each.compress(keep, axis=0) for each in (active, strikes, parameters, step)
            )
        parameters, at = descend(objective, parameters, at, shorten(objective, parameters, step))
    return solution
