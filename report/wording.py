"""Numbers and lists as they are written in a sentence."""

import math

# Smaller p-values are at the edge of what a float holds, or have become zero.
SMALLEST_P = 1e-300


def number(value: float) -> str:
    """Three significant digits, or a dash for a number that does not exist."""
    if not math.isfinite(value):
        return "\N{EN DASH}"
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:#.3g}"


def probability(value: float) -> str:
    if math.isnan(value):
        return "\N{EN DASH}"
    return f"< {SMALLEST_P:g}" if value < SMALLEST_P else f"{value:.2g}"


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"
