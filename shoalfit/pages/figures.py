"""Figures in one style. They are made without pyplot, so need no display and no closing."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any, Literal

import matplotlib
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#666666"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY)

WIDTH = 11.0  # inches; a page shows a figure at about 100 pixels an inch
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

# Applied while a figure is made and saved, so that the caller's own figures keep their style.
_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # text stays editable, as journals ask
    "text.usetex": False,
}


class _ShowableFigure(Figure):
    """A notebook shows it as a picture, whether or not pyplot has been set up there."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dots_per_inch=100)


def rendered(figure: Figure, file_format: Literal["png", "pdf"], dots_per_inch: int = 130) -> bytes:
    """The content of a figure's file. The same figure always gives the same bytes."""
    content = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # One warning a letter, for names in scripts that matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if file_format == "png":
            figure.savefig(content, format="png", dpi=dots_per_inch)
        else:
            figure.savefig(content, format="pdf", metadata={"CreationDate": None})
    return content.getvalue()


def distinct_colours(count: int) -> list[str]:
    """Up to 20 colours, the ten strong ones first."""
    pairs = matplotlib.colormaps["tab20"]
    return [to_hex(pairs(position)) for position in [*range(0, 20, 2), *range(1, 20, 2)][:count]]


def label(name: str) -> str:
    """A user's name for a title, tick or legend. matplotlib reads $...$ as mathematics and hides _names."""
    text = name.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def short_number(value: float, _position: object = None) -> str:
    """A tick label of few characters: 0.25, 12,000, 10⁶, 2.5×10⁻⁴."""
    if value == 0 or 1e-3 <= abs(value) < 1e6:
        return f"{value:,.6g}".replace("-", "−")
    mantissa, exponent = f"{value:.4e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}×".replace("-", "−")
    return f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


class _FewLogTicks(ticker.Locator):
    """Two to four round ticks, whether the axis spans a factor of 1.5 or twenty powers of ten."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for steps in ((1,), (1, 3), (1, 2, 5)):
            ticks = [step * 10.0**power for power in powers for step in steps]
            ticks = [tick for tick in ticks if low <= tick <= high]
            if len(ticks) >= 3:
                return ticks[:: math.ceil(len(ticks) / 4)]
        return list(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high))

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        locator = ticker.LogLocator()
        locator.axis = self.axis
        return locator.nonsingular(v0, v1)


def _style_axis(axis: Axis, log: bool, years: bool = False) -> None:
    axis.set_tick_params(labelsize=9)
    if log:
        axis.set_major_locator(_FewLogTicks())
        axis.set_minor_locator(ticker.NullLocator())
    else:
        axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10], integer=years, min_n_ticks=2))
    axis.set_major_formatter(
        ticker.StrMethodFormatter("{x:g}") if years else ticker.FuncFormatter(short_number)
    )


def _style(axes: Axes, xlabel: str, logx: bool, logy: bool) -> None:
    axes.set(xscale="log" if logx else "linear", yscale="log" if logy else "linear")
    _style_axis(axes.xaxis, logx, years=xlabel.lower() == "year")
    _style_axis(axes.yaxis, logy)


@matplotlib.rc_context(_STYLE)
def single_panel(
    xlabel: str, ylabel: str, *, logx: bool = False, logy: bool = False, height: float = 4.5
) -> tuple[Figure, Axes]:
    """A figure of the page's width with one pair of axes. `height` is in inches."""
    figure = _ShowableFigure(figsize=(WIDTH, height), layout="constrained")
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    _style(axes, xlabel, logx, logy)
    return figure, axes


@matplotlib.rc_context(_STYLE)
def panel_grid(
    titles: Sequence[str],
    xlabel: str,
    ylabel: str,
    *,
    logx: bool = False,
    logy: bool = False,
    columns: int = 4,
    legend_rows: int = 1,
    second_ylabel: str | None = None,
) -> tuple[Figure, list[Axes]]:
    """One panel for each title, with room above for `add_legend`, and for twin axes if they have a label.

    The margins are fixed in inches, because automatic layout of 17 panels takes longer than drawing them.
    """
    columns = max(1, min(columns, len(titles)))
    rows = max(1, math.ceil(len(titles) / columns))
    panel_height = 1.4 if columns > 3 else 2.0
    left, top, bottom, row_gap = 1.05, 0.5 + 0.23 * legend_rows, 0.65, 0.7
    right, column_gap = (0.95, 1.25) if second_ylabel else (0.25, 0.75)
    height = top + bottom + rows * panel_height + (rows - 1) * row_gap
    panel_width = (WIDTH - left - right - (columns - 1) * column_gap) / columns
    figure = _ShowableFigure(figsize=(WIDTH, height))
    grid = figure.add_gridspec(
        rows,
        columns,
        left=left / WIDTH,
        right=1 - right / WIDTH,
        top=1 - top / height,
        bottom=bottom / height,
        wspace=column_gap / panel_width,
        hspace=row_gap / panel_height,
    )
    panels = []
    for position, title in enumerate(titles):
        axes = figure.add_subplot(grid[position])
        lines = textwrap.wrap(title, int(12 * panel_width) + 2, max_lines=2, placeholder="…")
        axes.set_title(label("\n".join(lines)), loc="left", y=1.0, pad=4)
        _style(axes, xlabel, logx, logy)
        panels.append(axes)
    figure.supxlabel(xlabel, y=0.08 / height, fontsize=11)
    figure.supylabel(ylabel, x=0.008, fontsize=11)
    if second_ylabel:
        figure.text(0.992, 0.5, second_ylabel, rotation=90, ha="right", va="center", fontsize=11)
    return figure, panels


@matplotlib.rc_context(_STYLE)
def add_legend(figure: Figure, columns: int = 6) -> None:
    """One legend above the panels, with each label of any panel once."""
    handles: dict[str, Artist] = {}
    for axes in figure.axes:
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True):
            handles.setdefault(text, handle)
    if handles:
        figure.legend(
            handles.values(),
            handles.keys(),
            loc="outside upper center" if figure.get_layout_engine() else "upper center",
            ncols=columns,
        )


def style_second_axis(axes: Axes, colour: str) -> None:
    """For a panel's `twinx`, in the colour of what is drawn against it."""
    _style_axis(axes.yaxis, log=False)
    axes.spines["top"].set_visible(False)
    axes.spines["right"].set(visible=True, color=colour)
    axes.tick_params(axis="y", colors=colour, labelsize=8, pad=1)
