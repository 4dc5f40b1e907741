"""What an analysis holds at its peak, and what a memory budget leaves room for.

The multiples are counts of the copies that are alive at once. tests/lib/compute/test_memory.py
and benchmarks/large.py measure them.
"""

from dataclasses import dataclass

from ghive_lib.compute.limits import available_cores
from ghive_lib.compute.tiling import block_width
from ghive_lib.errors import InputError
from ghive_lib.wording import counted

_INTERPRETER = 4 * 10**8  # with its libraries; a small budget gives it a quarter and is passed
_SINGLE_FROM = 2**27  # n M K^2
HISTORY_VALUES = 2**22  # of the recent sweeps that Anderson's acceleration mixes
DEEPEST_HISTORY = 10
SHALLOWEST_HISTORY = 3  # with two, fits of real data take up to three times the sweeps


def is_single(n_samples: int, n_responses: int, k: int) -> bool:
    """Whether the rows' covariances are in single precision, which halves their size and cost."""
    return n_samples * n_responses * k**2 >= _SINGLE_FROM


@dataclass(frozen=True)
class Budget:
    """Sizes are in bytes."""

    total: int
    n_samples: int
    n_responses: int
    n_terms: int
    n_effects: int = 0  # random effects of each response
    n_levels: int = 0  # of a factor whose block of each Hessian is diagonal
    resident: int = 0  # the responses, if they are held in memory

    def shared(self, k: int, threads: int = 1) -> int:
        """The rows' covariances and scores, and the responses' covariances, results and names."""
        n, m, p = self.n_samples, self.n_responses, self.n_terms
        values = n * k * (k + 1) // 2
        copy = values * (4 if is_single(n, m, k) else 8)
        # Of its four copies, a large fit holds two only while no thread works.
        idle = 2 * copy - threads * self.of_thread(k)
        covariances = 2 * copy + max(idle, min(2 * copy, 16 * HISTORY_VALUES))
        of_row = 8 * (12 * k + 4 * p) + 1200
        of_response = 8 * (8 * k + 10 * self.n_effects) + 650
        # The recent sweeps are let go before the results are made.
        state = n * k + m * (p + k)
        held = min(DEEPEST_HISTORY * (state + values), HISTORY_VALUES)
        sweeps = max(24 * held, 16 * (SHALLOWEST_HISTORY + 1) * state)
        residuals = 4 * min(n * m * p, max(2**22, 64 * m * (p if self.n_effects else 1)))
        results = 8 * m * ((p + k) ** 2 + 2 * p**2 + 40 * p) + residuals
        blocks = 24 * n * m * (n * m <= 2**22)  # a small table's are kept between passes
        always = covariances + n * of_row + m * of_response + 32 * (p * k) ** 2 + blocks
        return always + max(sweeps, results)

    def of_thread(self, k: int) -> int:
        """A block's cells, and its Hessians."""
        width, side = min(block_width(self.n_samples), self.n_responses), self.n_terms + k
        return 8 * width * (10 * self.n_samples + 6 * side * (side - self.n_levels + 2))

    def spare(self, k: int, threads: int) -> int:
        used = self.shared(k, threads) + threads * self.of_thread(k) + self.resident + 2**23
        return self.total - min(_INTERPRETER, self.total // 4) - used

    def threads(self, k: int) -> int:
        """How many blocks can be worked on at once with k factors. If none can, an InputError."""
        if (spare := self.spare(k, 1)) >= 0:
            return max(t for t in range(1, available_cores() + 1) if self.spare(k, t) >= 0)
        used = self.total - min(_INTERPRETER, self.total // 4) - spare
        least = used + min(_INTERPRETER, used // 3)
        raise InputError(
            f"{self.n_samples:,} samples by {self.n_responses:,} responses, with "
            f"{counted(self.n_terms, 'term')} and {counted(k, 'hidden factor')}, need a memory "
            f"budget of at least {least // 10**6 + 1} MB. Raise --memory"
            f"{', or give a lower --k' * (k > 0)}."
        )
