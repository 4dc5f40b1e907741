"""The studies' figures. Bands are two Monte Carlo standard errors to each side."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from ghive.report import canvas
from ghive.report.study.measures import curve
from ghive_lib.study import monte_carlo

_METHOD_COLOURS = (canvas.ORANGE, canvas.RED, canvas.PINK, canvas.GREEN, canvas.SKY, canvas.BLUE)
_MARKERS = "s^vDPo"


def bias(stages: Mapping[str, xr.Dataset]) -> Figure:
    figure, axes = canvas.panels(3, 3.4)
    titles = {"bias": "Monte Carlo F*", "bias_wide": "Monte Carlo F*", "bias_rate": "exact F*"}
    for ax, (name, how) in zip(axes, titles.items(), strict=True):
        stage = stages[name]
        _line(ax, stage["bias"], monte_carlo.mean, canvas.ORANGE, "s", "F*")
        _line(ax, stage["projected_bias"], monte_carlo.mean, canvas.BLUE, "o", "projected F*")
        canvas.title(ax, f"M = {stage.attrs['fixed']['m']}, {how}")
        ax.set_xlabel("p")
    axes[1].set_ylim(bottom=axes[0].get_ylim()[0])
    exact, ax = stages["bias_rate"].mean("replicate"), axes[2]
    p = exact["setting"].values[2:]
    for name, power, style in (("bias", -0.5, "--"), ("projected_bias", -1, ":")):
        guide = exact[name].values[-1] * (p / p[-1]) ** power
        ax.plot(p, guide, style, color="black", linewidth=0.9, label=f"slope {power}")
    ax.set(xscale="log", yscale="log")
    ax.minorticks_off()
    axes[0].set_ylabel("mean bias")
    canvas.legend_above(figure, ax)
    return figure


def errors(stage: xr.Dataset, varied: str) -> Figure:
    figure, (medians, means, failures) = canvas.panels(3, 3.5)
    looks = zip(_METHOD_COLOURS, _MARKERS, strict=True)
    for method, look in zip(stage["estimator"].values, looks, strict=True):
        error = stage["error"].sel(estimator=method)
        _line(medians, error, monte_carlo.median, *look, method)
        _line(means, error, monte_carlo.mean, *look, method)
        _line(failures, error.isnull(), monte_carlo.share, *look, method, band=False)
    titles = {medians: "Median error", means: "Mean error", failures: "Share with no fit"}
    for ax, title in titles.items():
        canvas.title(ax, title)
        ax.set_xlabel(varied)
        ax.set_xticks(stage["setting"].values)
    for ax, summarise in ((medians, monte_carlo.median), (means, monte_carlo.mean)):
        zero, _ = curve(stage["zero_error"], summarise)
        ax.plot(stage["setting"].values, zero, "--", color="black", linewidth=0.9, label="zero")
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
    failures.set_ylim(top=max(0.05, failures.get_ylim()[1]))
    failures.set_ylim(bottom=-0.04 * failures.get_ylim()[1])
    canvas.legend_above(figure, medians)
    return figure


def power(effects: xr.Dataset, terms: list[str]) -> Figure:
    """Each effect's chance of being found, against its size."""
    figure, axes = canvas.panels(len(terms), 3.0)
    for ax, term in zip(axes, terms, strict=True):
        cells = effects.sel(term=term, estimator="adjusted")
        size = np.abs(cells["theta"].values)
        canvas.marked_dots(ax, size, cells["power"].values, cells["finding"].values)
        ax.set(xlabel="size of the true effect", xlim=(0, None), ylim=(-0.04, 1.04))
        ax.yaxis.set_major_locator(MaxNLocator(6))
        canvas.title(ax, canvas.label(term))
    axes[0].set_ylabel("power")
    return figure


def _line(
    ax: Axes,
    values: xr.DataArray,
    summarise: Callable[[np.ndarray], monte_carlo.Estimate],
    colour: str,
    marker: str,
    label: str,
    *,
    band: bool = True,
) -> None:
    x, (y, error) = values["setting"].values, curve(values, summarise)
    ax.plot(x, y, marker=marker, markersize=4, color=colour, label=label)
    if band:
        # Kept above zero, which a log axis cannot show.
        low = np.maximum(y - 2 * error, y / 4)
        ax.fill_between(x, low, y + 2 * error, color=colour, alpha=0.15, linewidth=0)
