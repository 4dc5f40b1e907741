"""Sizes beyond which input is refused before it can exhaust memory. See docs/inputs.md."""

from ghive_lib.errors import InputError

MAX_SIDE = 5_000_000
MAX_CELLS = 10_000_000_000
MAX_LINE_CHARACTERS = 64_000_000
MAX_WORKSHEET_CELLS = 20_000_000
MAX_FORMULA_CHARACTERS = 10_000


def check_shape(name: str, n_rows: int, n_columns: int) -> None:
    if max(n_rows, n_columns) > MAX_SIDE or n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"{name} has at least {n_rows:,} rows and {n_columns:,} columns. The limits are "
            f"{MAX_SIDE:,} of either and {MAX_CELLS:,} cells. Analyse a subset."
        )


def tile_cells(memory: int) -> int:
    """How many cells to parse at once; a cell of text passes through several copies."""
    return min(max(memory // 256, 2**10), 2**20)
