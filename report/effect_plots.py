"""Figures of the estimates and their tests, one panel per term."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ghive.report import canvas, summary
from ghive.report.effect_axis import comparable, label_effects
from ghive.report.summary import by_response
from ghive.report.wording import SMALLEST_P, confidence
from ghive_lib.errors import InputError
from ghive_lib.findings import effect_choice
from ghive_lib.findings.coding import Coding
from ghive_lib.findings.factors import mean_predictor
from ghive_lib.findings.result import Result, by_family, direct_values, names, opened
from ghive_lib.wording import in_prose

DEFAULT_TERMS = 6
Terms = str | Sequence[str] | None
Panel = Callable[[Axes, xr.Dataset, str], None]


def intervals(result: Result, terms: Terms = None, *, top: int = 12) -> Figure:
    """Naive and adjusted estimates with their intervals, for each term's `top` responses.

    Args:
        result: What `ghive_lib.fit` returns, or a run from `ghive.open_run`.
        terms: A term or a list of terms; by default, the six with most findings.
        top: How many responses to draw: those with the smallest adjusted p-values.

    Returns:
        A matplotlib Figure with a panel for each term.
    """
    if top < 1:
        raise InputError(f"top must be at least 1, not {top}.")
    result = comparable(opened(result))
    chosen, labels = choose_terms(result, terms), summary.labels(result, short=True)
    shown = min(top, result.sizes["response"])
    figure, axes = canvas.panels(len(chosen), 1.1 + 0.27 * max(shown, 3))
    every = shown == result.sizes["response"]
    previous: list[str] = []
    for ax, term in zip(axes, chosen, strict=True):
        rows = np.arange(shown) if every else summary.strongest(result, term, shown)
        cells = result.isel(response=rows).sel(term=term)
        _forest(ax, cells)
        scale = label_effects(ax.xaxis, result)
        ticks = [
            _row_name(labels[row], status)
            for row, status in zip(rows, cells["status"].values, strict=True)
        ]
        if ticks == previous and not ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            ax.set_yticks([])
        else:
            ax.set_yticks(range(len(ticks)), ticks)
        previous = ticks
        canvas.title(ax, canvas.label(Coding(result).in_words(term), 32))
    figure.supxlabel(f"{scale}, with {confidence(result.attrs['alpha'])} interval", fontsize=10)
    canvas.legend_above(figure, axes[0])
    return figure


def adjustment(result: Result, terms: Terms = None) -> Figure:
    """Every response's adjusted estimate against its naive one; off the diagonal is removed.

    Args:
        result: What `ghive_lib.fit` returns, or a run from `ghive.open_run`.
        terms: A term or a list of terms; by default, the six with most findings.

    Returns:
        A matplotlib Figure with a panel for each term.
    """
    return side_by_side(result, terms, [adjustment_panel])


def direct_and_total(result: Result, terms: Terms = None) -> Figure:
    """Every response's total effect against its direct one; off the diagonal is through factors.

    Args:
        result: What `ghive_lib.fit` returns, or a run from `ghive.open_run`.
        terms: A term or a list of terms; by default, the six with most findings.

    Returns:
        A matplotlib Figure with a panel for each term.
    """
    result = opened(result)
    effect_choice.chosen(result, "total", None)  # refuses a result that has no total effect
    figure = side_by_side(effect_choice.with_total(result), terms, [_both_panel])
    canvas.legend_above(figure, figure.axes[0])
    return figure


def volcano(result: Result, terms: Terms = None) -> Figure:
    """Evidence against size of effect for every response; findings are blue.

    Args:
        result: What `ghive_lib.fit` returns, or a run from `ghive.open_run`.
        terms: A term or a list of terms; by default, the six with most findings.

    Returns:
        A matplotlib Figure with a panel for each term.
    """
    return side_by_side(result, terms, [volcano_panel])


def ma(result: Result, terms: Terms = None) -> Figure:
    """Every response's effect against its typical level; findings are blue.

    Args:
        result: What `ghive_lib.fit` returns, or a run from `ghive.open_run`.
        terms: A term or a list of terms; by default, the six with most findings.

    Returns:
        A matplotlib Figure with a panel for each term.
    """
    return side_by_side(result, terms, [ma_panel])


def side_by_side(result: Result, terms: Terms, kinds: Sequence[Panel]) -> Figure:
    """A panel of each kind for each term."""
    result = comparable(opened(result))
    drawn = list(product(choose_terms(result, terms), kinds))
    figure, axes = canvas.panels(len(drawn), 3.0, len(kinds) if len(kinds) > 1 else canvas.COLUMNS)
    for ax, (term, draw) in zip(axes, drawn, strict=True):
        draw(ax, result, term)
        canvas.title(ax, canvas.label(Coding(result).in_words(term), 32))
    return figure


def adjustment_panel(ax: Axes, result: xr.Dataset, term: str) -> None:
    # The naive fit of a rare or separated response would set the scale for all the others.
    clean = by_response(result, "status", term) == "ok"
    naive = np.where(clean, by_response(result, "naive_estimate", term), np.nan)
    _cloud(ax, result, term, naive, by_response(result, "estimate", term))
    ax.axline((0, 0), slope=1, color="black", linewidth=0.7)
    ax.set_xlabel(f"naive {label_effects(ax.xaxis, result)}")
    ax.set_ylabel(f"adjusted {label_effects(ax.yaxis, result)}")


def _both_panel(ax: Axes, result: xr.Dataset, term: str) -> None:
    at, alpha = names(result, "term").index(term), result.attrs["alpha"]
    direct, q_value = (direct_values(result, name)[:, at] for name in ("estimate", "q_value"))
    total = by_response(result, "total_estimate", term)
    by_total = by_response(result, "total_q_value", term) < alpha
    for name, colour, rows in (
        ("no finding", canvas.GREY, ~by_total & ~(q_value < alpha)),
        ("total only", canvas.ORANGE, by_total & ~(q_value < alpha)),
        ("direct finding", canvas.BLUE, q_value < alpha),
    ):
        canvas.dots(ax, direct[rows], total[rows], colour)
        ax.plot([], [], "o", color=colour, markersize=4, label=name)
    ax.axline((0, 0), slope=1, color="black", linewidth=0.7)
    ax.set_xlabel(f"direct {label_effects(ax.xaxis, result)}")
    ax.set_ylabel(f"total {label_effects(ax.yaxis, result)}")


def volcano_panel(ax: Axes, result: xr.Dataset, term: str) -> None:
    estimate = by_response(result, "estimate", term)
    evidence = -np.log10(np.maximum(by_response(result, "p_value", term), SMALLEST_P))
    _cloud(ax, result, term, estimate, evidence)
    ax.margins(x=0.1, y=0.1)
    _name_peaks(ax, result, term, estimate, evidence)
    ax.set(xlabel=label_effects(ax.xaxis, result), ylabel="\N{MINUS SIGN}log10 p")


def ma_panel(ax: Axes, result: xr.Dataset, term: str) -> None:
    level, families = mean_predictor(result), [family for family, _ in by_family(result)]
    name = "mean" if all(family.has_units for family in families) else "mean linear predictor"
    if all(family.is_count for family in families):
        level, name = level / np.log(10), "log10 typical count"
    _cloud(ax, result, term, level, by_response(result, "estimate", term))
    ax.axhline(0, color="black", linewidth=0.7)
    ax.set(xlabel=name, ylabel=label_effects(ax.yaxis, result))


def choose_terms(result: xr.Dataset, terms: Terms) -> list[str]:
    if terms is None:
        return summary.leading_terms(result, DEFAULT_TERMS)
    chosen = [terms] if isinstance(terms, str) else list(terms)
    known = names(result, "term")
    unknown = [repr(term) for term in chosen if term not in known]
    if unknown or not chosen:
        problem = f"There is no term {in_prose(unknown)}" if unknown else "No term was given"
        raise InputError(f"{problem}. Choose from {in_prose(known, 20)}.")
    return chosen


def _forest(ax: Axes, cells: xr.Dataset) -> None:
    rows = np.arange(cells.sizes["response"])
    for name, prefix, colour, marker, shift in (
        ("naive", "naive_", canvas.ORANGE, "s", -0.17),
        ("adjusted", "", canvas.BLUE, "o", 0.17),
    ):
        centre, low, high = (
            cells[prefix + end].values for end in ("estimate", "ci_low", "ci_high")
        )
        # An open end is drawn as far out as the other, and dotted.
        is_open = np.isinf(low) | np.isinf(high)
        low, high = np.where(np.isinf([low, high]), 2 * centre - [high, low], [low, high])
        styles = np.where(is_open, "dotted", "solid").tolist()
        ax.hlines(rows + shift, low, high, linestyles=styles, color=colour, linewidth=1.4)
        ax.plot(centre, rows + shift, marker, color=colour, markersize=4, label=name)
    ax.axvline(0, color="black", linewidth=0.7)
    ax.hlines(rows[1:] - 0.5, 0, 1, transform=ax.get_yaxis_transform(), color="#e6e9ed", lw=0.6)
    ax.set_ylim(rows.size - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def _row_name(name: str, status: str) -> str:
    return canvas.label(name, 22) + ("" if status == "ok" else f" ({status.replace('_', ' ')})")


def _cloud(ax: Axes, result: xr.Dataset, term: str, x: np.ndarray, y: np.ndarray) -> None:
    found = by_response(result, "q_value", term) < result.attrs["alpha"]
    canvas.marked_dots(ax, x, y, found)


def _name_peaks(ax: Axes, result: xr.Dataset, term: str, x: np.ndarray, y: np.ndarray) -> None:
    """Name the clearest findings, leaving out a name that would print over another."""
    found = by_response(result, "q_value", term) < result.attrs["alpha"]
    middle = np.mean(ax.get_xlim())
    line_height = 0.06 * np.ptp(ax.get_ylim())
    last, labels = np.inf, summary.labels(result, short=True)
    for row in summary.strongest(result, term, 6):
        if found[row] and last - y[row] > line_height:
            last = y[row]
            inwards = -1 if x[row] > middle else 1
            ax.annotate(
                canvas.label(labels[row], 18),
                (x[row], y[row]),
                xytext=(4 * inwards, 2),
                textcoords="offset points",
                ha="left" if inwards > 0 else "right",
                fontsize=8,
            ).set_in_layout(False)
