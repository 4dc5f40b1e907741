"""Numbers and lists as they are written in a sentence."""

import math
from typing import TypedDict

# Smaller p-values are at the edge of what a float holds, or have become zero.
SMALLEST_P = 1e-300


class Table(TypedDict):
    """A table of text. Columns whose names start with ">" hold numbers."""

    title: str
    columns: list[str]
    rows: list[list[str]]


def table_of(title: str, columns: dict[str, list[str]]) -> Table:
    """From each column's heading and cells. A column without any text is left out."""
    shown = {name: cells for name, cells in columns.items() if any(cells)}
    rows = [list(row) for row in zip(*shown.values(), strict=True)]
    return Table(title=title, columns=[*shown], rows=rows)


def number(value: float) -> str:
    """Three significant digits, or a dash for a number that does not exist."""
    if not math.isfinite(value):
        return "\N{EN DASH}"
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:#.3g}"


def probability(value: float) -> str:
    if math.isnan(value):
        return "\N{EN DASH}"
    return f"< {SMALLEST_P:g}" if value < SMALLEST_P else f"{value:.2g}"


def effect(value: float | None, is_ratio: bool) -> str:
    """A ratio near 1, as for one year of age, gets the digits that tell it from 1."""
    if value is not None and is_ratio and 0 < abs(value - 1) < 0.1:
        return f"{value:.{min(1 - math.floor(math.log10(abs(value - 1))), 9)}f}"
    return number(math.nan if value is None else value)


def interval(low: float | None, high: float | None, is_ratio: bool) -> str:
    """An interval with one end only is open on the other side."""
    has_low, has_high = (end is not None and math.isfinite(end) for end in (low, high))
    if has_low != has_high:
        return f"above {effect(low, is_ratio)}" if has_low else f"below {effect(high, is_ratio)}"
    if has_high and is_ratio and low == 0:
        return f"below {effect(high, is_ratio)}"
    return f"{effect(low, is_ratio)} to {effect(high, is_ratio)}"


def share(value: float) -> str:
    if math.isnan(value):
        return "\N{EN DASH}"
    return "> 99%" if 0.995 <= value < 1 else f"{value:.{1 if value < 0.095 else 0}%}"


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"
