"""Lay out a figure that is drawn once and then thrown away, to look as matplotlib would make it.

Matplotlib allows for changes, so it builds five artists for each tick, and places and measures
them about ten times. That would be half of the time that a report's figures take.
"""

import io
from collections.abc import Iterator

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, Tick
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from matplotlib.transforms import Bbox, offset_copy


def fix_layout(figure: Figure) -> None:
    """Run the layout engine on one measurement of each panel, and turn it off."""
    figure.set_dpi(72)  # as in an SVG, so a dot is a point
    width, height = figure.bbox.size
    renderer = RendererSVG(width, height, io.StringIO())
    for ax in figure.axes:
        if ax.get_subplotspec() and ax.axison and _has_plain_ticks(ax):  # no colour bar
            _fix_panel(ax, renderer)
    figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
    figure.set_layout_engine(None)


def _has_plain_ticks(ax: Axes) -> bool:
    """Linear, and with no common factor or offset written beside them."""
    for axis in (ax.xaxis, ax.yaxis):
        formatter = axis.get_major_formatter()
        formatter.set_locs([*axis.get_majorticklocs()])
        if axis.get_scale() != "linear" or formatter.get_offset():
            return False
    return True


def _fix_panel(ax: Axes, renderer: RendererBase) -> None:
    """Text keeps its size, so it sticks out as far wherever the panel goes."""
    bottom, left = (_Ticks(axis).extent(renderer) for axis in (ax.xaxis, ax.yaxis))
    below = bottom.y0 - ax.bbox.y0 - ax.xaxis.labelpad
    beside = left.x0 - ax.bbox.x0 - ax.yaxis.labelpad
    ax.xaxis.set_label_coords(0.5, 0, offset_copy(ax.transAxes, y=below, units="dots"))
    ax.yaxis.set_label_coords(0, 0.5, offset_copy(ax.transAxes, x=beside, units="dots"))
    rest = ax.get_tightbbox(renderer, for_layout_only=True) or ax.bbox
    overhang = Bbox.union([bottom, left, rest]).get_points() - ax.bbox.get_points()
    ax.get_tightbbox = lambda *_, **__: Bbox(ax.bbox.get_points() + overhang)  # type: ignore[method-assign]


class _Ticks(Artist):
    """Takes over an axis's ticks, and stamps them all with its first."""

    def __init__(self, axis: Axis) -> None:
        super().__init__()
        places = [*axis.get_majorticklocs()]
        marks = zip(places, axis.get_major_formatter().format_ticks(places), strict=True)
        low, high = sorted(axis.get_view_interval())
        slack = 1e-10 * (high - low)
        self._marks = [(at, text) for at, text in marks if low - slack <= at <= high + slack]
        self._stamp, self._panel = axis.majorTicks[0], axis.axes
        axis.set_major_locator(NullLocator())
        self.set(zorder=axis.get_zorder(), in_layout=False)
        self._panel.add_artist(self)

    def extent(self, renderer: RendererBase) -> Bbox:
        """Of the panel and these labels."""
        labels = [tick.label1.get_window_extent(renderer) for tick in self._stamped()]
        return Bbox.union([self._panel.bbox, *labels])

    def draw(self, renderer: RendererBase) -> None:
        for tick in self._stamped():
            tick.draw(renderer)

    def _stamped(self) -> Iterator[Tick]:
        for place, text in self._marks:
            self._stamp.update_position(place)
            self._stamp.label1.set_text(text)
            yield self._stamp
