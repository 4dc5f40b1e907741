"""What every figure shares: panels, colours, safe labels, and a way into an HTML page."""

import io
import math
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, RED = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
)
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
GREY = "#9aa3ad"
WIDTH = 10.5  # inches
COLUMNS = 3

_SVG_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "ghive"}
_settings_lock = threading.Lock()  # matplotlib's settings are shared by all threads


def label(name: object, limit: int = 28) -> str:
    """A user's name as matplotlib will print it literally: one short line, never mathtext."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    if len(text) > limit:
        # Long names tend to differ at the end, as the levels of one factor do.
        text = f"{text[: limit // 2]}\N{HORIZONTAL ELLIPSIS}{text[-((limit - 1) // 2) :]}"
    return text.replace("$", r"\$")


def panels(count: int, height: float, columns: int = COLUMNS) -> tuple[Figure, list[Axes]]:
    """A figure that pyplot does not know of, with `count` panels in rows `height` inches high."""
    columns = 2 if count == 4 and columns == COLUMNS else min(count, columns)
    rows = math.ceil(count / columns)
    width = WIDTH if columns > 1 else 0.6 * WIDTH
    figure = Figure(figsize=(width, rows * height))
    figure.set_layout_engine("constrained", hspace=0.06, wspace=0.04)
    grid = figure.add_gridspec(rows, columns)
    axes = [figure.add_subplot(grid[i]) for i in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
        ax.locator_params(nbins=5 if columns == COLUMNS else 7, steps=[1, 2, 5, 10])
    return figure, axes


def title(ax: Axes, text: str) -> None:
    # A fixed height spares matplotlib the slow search for one.
    ax.set_title(text, fontsize=10.5, fontweight="bold", y=1.0)


def dots(ax: Axes, x: np.ndarray, y: np.ndarray, colour: str, name: str = "") -> None:
    """A scatter plot; in a crowd the dots are small, and stored as pixels to save space."""
    crowded = x.size > 500
    size, alpha = (2.5, 0.55) if crowded else (4.5, 0.8)
    ax.plot(x, y, "o", color=colour, ms=size, mew=0, alpha=alpha, rasterized=crowded, label=name)


def marked_dots(ax: Axes, x: np.ndarray, y: np.ndarray, marked: np.ndarray) -> None:
    dots(ax, x[~marked], y[~marked], GREY)
    dots(ax, x[marked], y[marked], BLUE)


def legend_above(figure: Figure, ax: Axes) -> None:
    """One legend for all the panels, from the labelled lines of `ax`."""
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)


def legend_beside(
    ax: Axes, lines: Sequence[Artist], names: Iterable[object], heading: str = ""
) -> None:
    legend = ax.legend(
        lines,
        ["-"] * len(lines),
        title=label(heading),
        frameon=False,
        fontsize=9,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        ncols=math.ceil(len(lines) / 15),
    )
    # Set afterwards, because matplotlib may leave out labels that start with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(label(f"{name:g}" if isinstance(name, float) else name, 20))


def group_colour(code: int) -> str:
    return (
        PALETTE[code]
        if code < len(PALETTE)
        else to_hex(matplotlib.colormaps["tab20b"](7 * code % 20))
    )


def say(ax: Axes, text: str) -> None:
    """Fill a panel that has nothing to draw with the reason."""
    ax.text(0.5, 0.5, text, ha="center", va="center", color="#555", transform=ax.transAxes)
    ax.set_axis_off()


def as_svg(draw: Callable[[], Figure]) -> bytes:
    """Draw a figure, to the same bytes whatever the user's matplotlibrc."""
    image = io.BytesIO()
    with _settings_lock, matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SVG_SETTINGS)  # type: ignore[arg-type]
        # The browser draws the text, with fonts that matplotlib may lack.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        figure = FigureCanvasSVG(draw()).figure
        figure.savefig(image, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
    return image.getvalue()
