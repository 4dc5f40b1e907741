"""Figures of the hidden factors: how many there are, and what they look like."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from ghive.report import canvas, summary
from ghive.report.effect_axis import comparable, label_effects
from ghive.report.effect_plots import choose_terms
from ghive_lib.adjustment.total_effect import kept_factors
from ghive_lib.findings.coding import Coding
from ghive_lib.findings.result import Result, opened

MAX_NAMED_RESPONSES = 30
MAX_FACTORS = 10


def k_selection(result: Result, term: str | None = None) -> Figure:
    """The criterion at each K tried, and how the clearest estimates of `term` change with K.

    Args:
        result: What `ghive_lib.fit` returns, or a run from `ghive.open_run`.
        term: Whose estimates to follow; by default, the term with most findings.

    Returns:
        A matplotlib Figure with these two panels.
    """
    result = comparable(opened(result))
    (term,) = summary.leading_terms(result, 1) if term is None else choose_terms(result, term)
    figure, (left, right) = canvas.panels(2, 3.0)
    _criterion(left, result)
    _paths(right, result, term)
    tried = result["k_tried"].values
    for ax in (left, right):
        if ax.axison:
            ax.axvline(int(result["k"]), color="black", linewidth=0.7, linestyle="--")
            ax.set_xlabel(f"hidden factors K (dashed: the {int(result['k'])} used)")
            ax.set_xlim(min(tried.min(), int(result["k"])) - 0.4, tried.max() + 0.4)
            ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    return figure


def factors(result: Result) -> Figure:
    """The loadings of the responses and the scores of the samples on the hidden factors.

    Args:
        result: What `ghive_lib.fit` returns, or a run from `ghive.open_run`.

    Returns:
        A matplotlib Figure with these two panels, or with a sentence if K is 0.
    """
    result = opened(result)
    result = result.assign_coords(response=summary.labels(result, short=True))
    k = result.sizes["factor"]
    if k == 0:
        figure, (ax,) = canvas.panels(1, 1.5)
        canvas.say(ax, "No hidden factor was fitted (K = 0).")
        return figure
    named = result.sizes["response"] <= MAX_NAMED_RESPONSES
    height = max(3.2, 1.0 + 0.19 * result.sizes["response"]) if named else 3.2
    figure, (left, right) = canvas.panels(2, height)
    loadings = result["loadings"].transpose("response", "factor")
    if named:
        _by_name(left, loadings[:, :MAX_FACTORS])
    else:
        _first_two(left, loadings[:, :2].values, "responses")
    _first_two(right, result["scores"].transpose("sample", "factor")[:, :2].values, "samples")
    canvas.title(left, "Loadings of the responses")
    canvas.title(right, "Scores of the samples")
    return figure


def _criterion(ax: Axes, result: xr.Dataset) -> None:
    name, values = result.attrs["criterion"], result["criterion"].values
    if not np.isfinite(values).any():
        canvas.say(ax, "No criterion was computed.")
        return
    if name == "AIC":
        # The first factors lower AIC by thousands, and the choice can turn on a few units.
        values = values - np.nanmin(values)
        ax.set_yscale("symlog", linthresh=10, linscale=0.5)
        ax.yaxis.set_major_formatter("{x:,.0f}")
        ax.minorticks_off()
        ax.set_ylim(-0.8, max(10, 2 * np.nanmax(values)))
        ax.yaxis.set_major_locator(FixedLocator([0, *10 ** np.arange(1, 13)]))
    ax.plot(result["k_tried"].values, values, "o-", color=canvas.BLUE, markersize=4)
    ax.set_ylabel("AIC above its lowest value" if name == "AIC" else name)
    canvas.title(ax, f"Criterion ({'higher' if name == 'eigenvalue ratio' else 'lower'} is better)")


def _paths(ax: Axes, result: xr.Dataset, term: str) -> None:
    rows = summary.strongest(result, term, len(canvas.PALETTE))
    paths = result["estimate_by_k"].assign_coords(response=summary.labels(result, short=True))
    paths = paths.sel(term=term).isel(response=rows)
    paths = paths.transpose("response", "k_tried").dropna("response", how="all")
    if not paths.size:
        canvas.say(ax, "There are no estimates to follow.")
        return
    lines = [
        ax.plot(result["k_tried"].values, path, "o-", color=colour, markersize=3.5)[0]
        for path, colour in zip(paths.values, canvas.PALETTE, strict=False)
    ]
    canvas.legend_beside(ax, lines, paths["response"].values)
    ax.axhline(0, color=canvas.GREY, linewidth=0.7)
    ax.set_ylabel(label_effects(ax.yaxis, result))
    kind = "Estimates for" if kept_factors(result) == () else "Direct effects of"
    canvas.title(ax, f"{kind} {canvas.label(Coding(result).in_words(term))}")


def _by_name(ax: Axes, loadings: xr.DataArray) -> None:
    """Bars for one factor, and a heat map for several."""
    values = loadings.values
    responses, k = values.shape
    if k == 1:
        ax.barh(range(responses), values[:, 0], height=0.6, color=canvas.BLUE, alpha=0.75)
        ax.axvline(0, color="black", linewidth=0.7)
        ax.set_xlabel("factor 1")
    else:
        reach = np.abs(values[np.isfinite(values)]).max(initial=0.0) or 1.0
        edges = np.arange(k + 1) + 0.5, np.arange(responses + 1) - 0.5
        mesh = ax.pcolormesh(*edges, values, cmap="RdBu_r", vmin=-reach, vmax=reach)
        ax.figure.colorbar(mesh, ax=ax).ax.tick_params(labelsize=9)
        ax.set(xlabel="factor", xticks=range(1, k + 1))
    ax.set_yticks(range(responses), [canvas.label(name) for name in loadings["response"].values])
    ax.set_ylim(responses - 0.5, -0.5)


def _first_two(ax: Axes, values: np.ndarray, counted: str) -> None:
    """Factor 2 against factor 1, or a histogram if there is only one."""
    ax.set_xlabel("factor 1")
    if values.shape[1] == 1:
        heights, edges = np.histogram(values[np.isfinite(values)], bins=30)
        ax.stairs(heights, edges, fill=True, color=canvas.BLUE, alpha=0.75)
        ax.set_ylabel(counted)
    else:
        canvas.dots(ax, values[:, 0], values[:, 1], canvas.BLUE)
        ax.set_ylabel("factor 2")
