"""The fit at one K, advanced a sweep at a time with Anderson acceleration."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg.blas import daxpy

from ghive_lib.compute.kernels.steps import rose
from ghive_lib.compute.memory import DEEPEST_HISTORY, HISTORY_VALUES, SHALLOWEST_HISTORY
from ghive_lib.compute.runtime import Runtime
from ghive_lib.factors import row_covariances
from ghive_lib.factors.model import RESPONSES_THAT_PIN, Model, Variational
from ghive_lib.factors.sweep import Iteration, step_rows, sweep

TOLERANCE = 0.04  # of `Iteration.move`: a typical estimate then moves 0.002 standard errors
_TIGHTEST = 0.05  # times that, among few responses
# Dozens of weak factors lie on a flat ridge of the likelihood, along which a fit creeps for ever.
_CREEPING_AFTER = 100  # sweeps
_CREEPING_TOLERANCE = 0.2
MOST_SWEEPS = 400
_FAST = 0.7  # of the last sweep's move
_FIRST_MOVE = 20.0
_FIRST_FOLD, _SLOWING = 2.0, 0.25  # sweeps for the move to fall e-fold, and more for each done
_SMALLEST_FRACTION = 2.0**-10


@dataclass(eq=False)
class Candidate:
    k: int
    proposal: Variational | None  # where the next sweep starts
    best: Iteration | None = None
    nodes: int = 0
    sweeps: int = 0
    fraction: float = 1.0  # of the rows' step, halved when the full one overshoots
    gain: float = np.inf
    careful: bool = False  # every objective is measured, none predicted from a short step
    # Recent sweeps, flattened: where each ended, and how far it had come in standard errors.
    ends: list[np.ndarray] = field(default_factory=list)
    moves: list[np.ndarray] = field(default_factory=list)
    _products: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))  # of the moves

    @classmethod
    def predicted(cls, state: Variational, objective: float) -> "Candidate":
        """A K that is not worth a sweep, with the fit that is expected of it."""
        none = np.empty(0)
        return cls(state.k, None, Iteration(state, objective, none, none, np.inf, none, 0.0))

    @property
    def is_summary(self) -> bool:
        """Whether it holds no more than a prediction does, and must be fitted before it wins."""
        return self.best is not None and not self.best.information.size

    def summarise(self) -> None:
        """Keep only the typical row's covariance, since those of all rows can fill the memory."""
        assert self.best is not None
        typical = row_covariances.alike(row_covariances.average(self.best.state.covariance))
        state = self.best.state._replace(covariance=typical)
        self.best = self.best._replace(state=state, information=np.empty(0))

    @property
    def sweeps_left(self) -> float:
        """A guess, from the pace at which moves shrink in fits of real data."""
        move = _FIRST_MOVE if self.best is None else self.best.move
        folds = np.log(max(move / self._tolerance, 1))
        return max(folds * (_FIRST_FOLD + _SLOWING * self.sweeps), 1) if self.is_open else 0

    def take_up(self, model: Model) -> None:
        """Start to fit a K that was only predicted, or summarised."""
        assert self.best is not None
        self.proposal, self.best = model.standardise(self.best.state), None

    @property
    def converged(self) -> bool:
        return self.best is not None and min(self.best.move, self.best.ahead) < self._tolerance

    @property
    def _tolerance(self) -> float:
        """Among few responses a step is a small part of the way left, and Gamma magnifies that."""
        if self.best is None or self.sweeps > _CREEPING_AFTER:
            return _CREEPING_TOLERANCE if self.best else TOLERANCE
        share = len(self.best.state.parameters) / RESPONSES_THAT_PIN
        return TOLERANCE * float(np.clip(share**2, _TIGHTEST, 1))

    @property
    def is_open(self) -> bool:
        return self.proposal is not None

    def close(self) -> None:
        self.proposal, self.ends, self.moves = None, [], []
        if self.best is not None:
            self.best = self.best._replace(row_step=np.empty(0), row_covariance=np.empty(0))

    def advance(self, model: Model, runtime: Runtime, *, has_rivals: bool = False) -> None:
        """Take one sweep. If the objective rose, retreat to a plain or shorter step of the rows.

        With `has_rivals`, a factor left out is nearly as strong as the last, so the end is slow.
        """
        assert self.proposal is not None
        start, previous = self.proposal, self.best
        extrapolated = len(self.ends) > 1
        nodes = self.nodes if extrapolated else max(self.nodes, model.nodes_for(start))
        is_large = start.covariance.size > HISTORY_VALUES
        if previous is not None:
            nodes = max(nodes, model.nodes_for(previous.state))
            if is_large:  # a retreat can do with the start's covariances, which spares two copies
                typical = row_covariances.average(previous.row_covariance)
                self.best = previous = _holding(previous, row_covariances.alike(typical))
        iteration = self._sweep(model, start, nodes, runtime, quick=not self.careful)

        # Another quadrature is another objective, which cannot be compared with the last.
        comparable = previous is not None and nodes == self.nodes
        if iteration is None or (previous and comparable and _rose(iteration, previous)):
            if previous is None:
                raise FloatingPointError(f"The refit at K = {self.k} overflowed at its start.")
            if is_large:
                previous = _holding(previous, row_covariances.matched(start.covariance, typical))
                self.best = previous
            del start, iteration  # each holds a covariance for every row
            self.proposal, self.ends, self.moves = None, [], []
            self.fraction /= 1 if extrapolated else 2
            if self.fraction < 0.5 and not self.careful:
                # The value to beat may have been predicted too low, and then no step ever would.
                measured = self._sweep(model, previous.state, self.nodes, runtime, quick=False)
                self.careful, self.best = True, (previous := measured or previous)
            self.proposal = step_rows(model, previous, self.fraction)
        else:
            if previous is not None and comparable:
                gain = previous.objective - iteration.objective
                self.gain = gain if np.isinf(self.gain) else max(gain, self.gain / 8)
                is_fast = iteration.move < _FAST * previous.move and not self.careful
                if is_fast and not has_rivals and model.pins_factors(start):
                    # Converging this fast, the sweep that would only confirm it can be spared.
                    iteration = iteration._replace(ahead=iteration.move**2 / previous.move)
            self.best, self.nodes = iteration, nodes
            del previous
            if not self.converged:
                self.proposal = self._accelerate(model, start, iteration)
        if self.converged or self.sweeps >= MOST_SWEEPS or self.fraction < _SMALLEST_FRACTION:
            self.close()

    def _sweep(
        self, model: Model, start: Variational, nodes: int, runtime: Runtime, *, quick: bool
    ) -> Iteration | None:
        self.sweeps += 1
        return sweep(model, start, nodes, runtime, f"K = {self.k}, sweep {self.sweeps}", quick)

    def _accelerate(self, model: Model, start: Variational, iteration: Iteration) -> Variational:
        """The next start: sum_j a_j end_j over the recent sweeps, with the a that sum to 1 and
        minimise |sum_j a_j move_j|, the moves being in standard errors (Anderson's acceleration).
        """
        end = step_rows(model, iteration, self.fraction)
        if self.fraction < 0.5:  # a short step was for one bad patch; the history is no guide
            self.fraction *= 2
            return end
        if self.sweeps < 2:
            return end
        row_scale = row_covariances.variances(iteration.row_covariance) ** -0.5
        scale = np.concatenate([np.sqrt(iteration.information), row_scale], axis=None)
        move = np.concatenate([end.parameters - start.parameters, end.mean - start.mean], axis=None)
        move *= scale
        # A long history is worth more than the rows' covariances, which are else left as they end.
        room = max(len(move), HISTORY_VALUES // DEEPEST_HISTORY - len(move))
        mixed_in = end.covariance if end.covariance.size <= room else np.empty(0)
        flat = np.concatenate([end.parameters, end.mean, mixed_in], axis=None)
        depth = int(np.clip(HISTORY_VALUES // len(flat), SHALLOWEST_HISTORY, DEEPEST_HISTORY))
        self.ends = [*self.ends, flat][-depth:]
        self.moves = [*self.moves, move][-depth:]
        known = len(self.moves) - 1
        old, self._products = self._products, np.empty((known + 1, known + 1))
        known *= len(old) >= known  # after a restart, all are taken again
        self._products[:known, :known] = old[len(old) - known :, len(old) - known :]
        for at in range(known, len(self.moves)):
            row = [each @ self.moves[at] for each in self.moves[: at + 1]]
            self._products[at, : at + 1] = self._products[: at + 1, at] = row
        if len(self.ends) == 1:
            return end

        # Differences of successive sweeps, taken without copying them.
        later = np.diff(np.eye(len(self.moves)), axis=0)
        products, jump = later @ self._products, np.zeros(len(flat))
        mix = np.linalg.lstsq(products @ later.T, products[:, -1], rcond=1e-10)[0]
        for weight, each in zip(-mix @ later, self.ends, strict=True):
            jump = daxpy(each, jump, a=weight)
        # A jump back past the start heads for a saddle that the sweeps are leaving, so reverse it.
        mixed = flat - jump if (jump[: len(move)] * scale) @ move < -(move @ move) else flat + jump
        parameters, mean, packed = np.split(mixed, np.cumsum([end.parameters.size, end.mean.size]))
        covariance = packed.reshape(len(end.mean), -1)
        if not (packed.size and row_covariances.are_positive(covariance)):
            covariance = end.covariance
        shapes = end.parameters.shape, end.mean.shape
        return model.standardise(
            Variational(parameters.reshape(shapes[0]), mean.reshape(shapes[1]), covariance)
        )


def _holding(iteration: Iteration, covariance: np.ndarray) -> Iteration:
    state = iteration.state._replace(covariance=covariance)
    return iteration._replace(state=state, row_covariance=covariance)


def _rose(iteration: Iteration, previous: Iteration) -> bool:
    slack = 1e-4 if iteration.state.covariance.dtype == float else 0.05
    return bool(rose(np.array([iteration.objective]), np.array([previous.objective]), slack)[0])
