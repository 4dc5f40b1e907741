"""Sizes beyond which input is refused before it can exhaust memory. See docs/inputs.md."""

from ghive_lib.errors import InputError

MAX_SIDE = 5_000_000
MAX_CELLS = 10_000_000_000
MAX_LINE_CHARACTERS = 64_000_000
MAX_WORKSHEET_CELLS = 20_000_000
MAX_ANNOTATIONS = 50
MAX_ANNOTATION_CELLS = 5_000_000
MAX_ANNOTATION_CHARACTERS = 300
MAX_FORMULA_CHARACTERS = 10_000


def check_shape(name: str, n_rows: int, n_columns: int) -> None:
    if max(n_rows, n_columns) > MAX_SIDE or n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"{name} has at least {n_rows:,} rows and {n_columns:,} columns. The limits are "
            f"{MAX_SIDE:,} of either and {MAX_CELLS:,} cells. Analyse a subset."
        )


def check_loaded(name: str, size: float, memory: int) -> None:
    """Refuse a file that is held whole, in about `size` bytes, if the budget is smaller."""
    if size > memory:
        raise InputError(
            f"{name} has to be loaded whole, which takes about {size / 1e6:,.0f} MB: more than the "
            "memory budget. Raise --memory, or save the data as Parquet, CSV or .h5ad."
        )


def tile_cells(memory: int) -> int:
    """How many cells to parse at once; a cell of text passes through several copies."""
    return min(max(memory // 256, 2**10), 2**20)
