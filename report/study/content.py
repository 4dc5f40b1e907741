"""What both studies' reports are made of: tables of text, figures, and a page that shows them."""

import math
from collections.abc import Callable
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from ghive.report import PAGE, canvas
from ghive.report.templating import fill
from ghive.report.wording import Table, number
from ghive.store.artifacts import Content
from ghive_lib.study.monte_carlo import Estimate


def with_error(estimate: Estimate, *, is_share: bool = False) -> str:
    """The value, and in brackets its Monte Carlo standard error: 0.532 (0.021)."""
    value, error, _ = estimate
    if not math.isfinite(value):
        return number(value)
    shown = f"{value:.3f}" if is_share else number(value)
    if not 0 < error < math.inf:  # replicates that all agree do not make the value exact
        return shown
    return f"{shown} ({error:{'.3f' if is_share else ',.0f' if 10 <= error < 1e6 else '.2g'}})"


def assemble(
    template: str,
    numbers: xr.Dataset,
    drawings: dict[str, Callable[[], Figure]],
    *,
    sentences: list[str],
    tables: list[Table],
    **values: Any,
) -> Content:
    """`sentences` and `tables` are the summary; the template gets them, and `values`."""
    images = {name: canvas.as_svg(draw) for name, draw in drawings.items()}
    page = fill(template, figures=images, sentences=sentences, tables=tables, **values)
    files = {f"{name}.svg": image for name, image in images.items()} | {PAGE: page.encode()}
    summary = {"sentences": sentences, "tables": tables, "files": sorted(files)}
    return Content(numbers.drop_attrs(deep=False).assign_attrs(summary), files=files)
