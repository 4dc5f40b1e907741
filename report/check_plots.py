"""Figures that check the p-values, one panel per term."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from ghive.report import canvas
from ghive.report.effect_plots import Terms, side_by_side
from ghive.report.summary import by_response
from ghive.report.wording import SMALLEST_P
from ghive_lib.findings.result import Result


def p_values(result: Result, terms: Terms = None) -> Figure:
    """Histograms of the naive and adjusted p-values; without any effect they would be flat.

    Args:
        result: What `ghive_lib.fit` returns, or a run from `ghive.open_run`.
        terms: A term or a list of terms; by default, the six with most findings.

    Returns:
        A matplotlib Figure with a panel for each term.
    """
    return side_by_side(result, terms, [histogram_panel])


def qq(result: Result, terms: Terms = None) -> Figure:
    """The naive and adjusted p-values against those that chance alone would give.

    Args:
        result: What `ghive_lib.fit` returns, or a run from `ghive.open_run`.
        terms: A term or a list of terms; by default, the six with most findings.

    Returns:
        A matplotlib Figure with a panel for each term. Its legend gives the inflation lambda: the
        median chi-square statistic over the median with no effect (Devlin and Roeder 1999).
    """
    return side_by_side(result, terms, [qq_panel])


def histogram_panel(ax: Axes, result: xr.Dataset, term: str) -> None:
    edges = np.linspace(0, 1, 21)
    adjusted, naive = (
        np.histogram(by_response(result, name, term), edges)[0]
        for name in ("p_value", "naive_p_value")
    )
    ax.stairs(adjusted, edges, fill=True, color=canvas.BLUE, alpha=0.75, label="adjusted")
    ax.stairs(naive, edges, color=canvas.ORANGE, linewidth=1.6, label="naive")
    ax.axhline(adjusted.mean(), color="black", linewidth=0.7, linestyle="--", label="flat")
    ax.set(xlabel="p-value", ylabel="responses")
    ax.legend(frameon=False, fontsize=9, loc="upper right")


def qq_panel(ax: Axes, result: xr.Dataset, term: str) -> None:
    for name, variable, colour in (
        ("naive", "naive_p_value", canvas.ORANGE),
        ("adjusted", "p_value", canvas.BLUE),
    ):
        p = by_response(result, variable, term)
        if len(p := np.maximum(np.sort(p[np.isfinite(p)]), SMALLEST_P)):
            inflation = special.chdtri(1, np.median(p)) / special.chdtri(1, 0.5)
            expected = (np.arange(len(p)) + 0.5) / len(p)
            label = f"{name} (\N{GREEK SMALL LETTER LAMDA} = {inflation:.2f})"
            canvas.dots(ax, -np.log10(expected), -np.log10(p), colour, label)
    ax.axline((0, 0), slope=1, color="black", linewidth=0.7, label="no effects")
    ax.set(xlabel="expected \N{MINUS SIGN}log10 p", ylabel="observed \N{MINUS SIGN}log10 p")
    ax.legend(frameon=False, fontsize=9, loc="upper left", markerscale=2)
