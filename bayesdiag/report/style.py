"""What all figures share: colours, type, and labels that stay text."""

import io
import re
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar, cast

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from .._turns import in_turn
from ..errors import DataError

# Okabe and Ito's palette, which colour-blind readers can tell apart. Shapes repeat what it says.
BLUE, VERMILION, GREEN, PURPLE = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
ORANGE, SKY, INK = "#e69f00", "#56b4e9", "#222222"
GREY, FAINT = "#707070", "#e4e4e4"
POOLED: dict[str, Any] = {"color": VERMILION, "marker": "D", "ms": 4.5}
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DASHES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)), (0, (1, 3)))
# In points, and in inches: a figure this wide fits a phone, and a journal's page.
TYPE, WIDTH = 8.5, 5.4

_RC_PARAMS: dict[Any, Any] = {
    "font.size": TYPE,
    "axes.titlesize": TYPE + 0.5,
    "axes.labelsize": TYPE,
    "legend.fontsize": TYPE - 0.5,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.06,
    "text.usetex": False,
    "text.parse_math": True,
}
# Text stays text in these files, and equal figures give equal files.
_SAVING: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "bayesdiag", "pdf.fonttype": 42}
# Hinted text is narrower than a browser draws it, and would be laid out with too little room.
_SAVING["text.hinting"] = "none"
_NO_STAMPS = {"svg": {"Date": None, "Creator": None, "Format": None, "Type": None}}
_offscreen = ContextVar("offscreen", default=False)
# A legend's handles and labels.
Entries = Sequence[tuple[Any, str]]
P = ParamSpec("P")
T = TypeVar("T")


@contextmanager
def _without_lazy_jax() -> Iterator[None]:
    """ArviZ leaves a stand-in that imports JAX at a touch, and Matplotlib would touch it."""
    if type(stand_in := sys.modules.get("jax")).__name__ != "_LazyModule":
        yield
        return
    sys.modules.pop("jax", None)
    try:
        yield
    finally:
        sys.modules.setdefault("jax", cast(Any, stand_in))


def styled(draw: Callable[P, T]) -> Callable[P, T]:
    """Draw in the house style, and leave the user's own settings as they were."""

    @wraps(draw)
    @in_turn()
    @_without_lazy_jax()
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        # rc_context would also undo what a notebook's backend sets when the first figure loads it.
        before = {name: mpl.rcParams[name] for name in _RC_PARAMS}
        mpl.rcParams.update(_RC_PARAMS)
        try:
            return draw(*args, **kwargs)
        finally:
            mpl.rcParams.update(before)

    return wrapper


@contextmanager
def offscreen() -> Iterator[None]:
    """Keep new figures from pyplot, which would show them and hold on to them."""
    token = _offscreen.set(True)
    try:
        yield
    finally:
        _offscreen.reset(token)


def new_figure(size: tuple[float, float], layout: Any = "constrained") -> Figure:
    if _offscreen.get():
        return Figure(size, layout=layout)
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout=layout)


def panels(
    ax: Any, count: int, size: tuple[float, float], columns: int = 1, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """The user's axes, or a new figure of ``count``. ``size`` is its width and a row's height."""
    if ax is None:
        columns = min(columns, count)
        rows = -(-count // columns)
        figure = new_figure((size[0], size[1] * rows))
        axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
        for spare in axes[count:]:
            spare.remove()
        axes = axes[:count]
    else:
        axes = list(np.ravel(np.array(ax, dtype=object)))
        if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
            has = f"This figure has {count} {'panels' if count > 1 else 'panel'}"
            given = f"{len(axes)} of type {type(axes[0]).__name__ if axes else None}"
            raise DataError(f"{has}, so ax must be {count} Matplotlib axes, not {given}.")
        figure = axes[0].get_figure(root=True)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=TYPE - 0.5, length=3)
    return figure, axes


def look(i: int) -> dict[str, Any]:
    """The colour and marker of the i-th group. No two of the first 49 are alike."""
    return {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[(i + i // 7) % len(MARKERS)]}


def literal(label: object, width: int | None = None) -> str:
    """A label that Matplotlib will not read as mathematics, in lines of ``width`` if given."""
    text = re.sub("[\x00-\x1f\x7f\ufffe\uffff]", " ", str(label))
    if width is not None:
        text = "\n".join(textwrap.wrap(text, width, break_on_hyphens=False)) or text
    return text.replace("$", r"\$")


def inches(labels: Sequence[str], size: float = TYPE, bold: bool = False) -> float:
    """The width of the widest line among labels from ``literal``."""
    lines = {line for label in labels for line in label.replace(r"\$", "$").split("\n")}
    ems = [sum(_advance(mark, bold) for mark in line) for line in lines]
    return max(ems, default=0) * size / 72


@cache
def _advance(mark: str, bold: bool) -> float:
    """A character's width in ems. Laying out whole lines would take much of a report's time."""
    font = get_font(findfont(FontProperties(weight="bold" if bold else "normal")))
    font.set_size(100, 72)
    # Another font will draw what this one lacks, at most an em wide.
    known = font.get_char_index(ord(mark))
    return font.load_char(ord(mark)).linearHoriAdvance / 65536 / 100 if known else 1.0


def legend_below(ax: Axes, entries: Entries, resize: bool, columns: int = 2) -> None:
    """A legend where it hides nothing. With ``resize`` the figure grows to make room for it."""
    handles, labels = [h for h, _ in entries], [literal(t, 76 // columns) for _, t in entries]
    if not resize:
        ax.legend(handles, labels, ncols=columns, loc="upper center", bbox_to_anchor=(0.5, -0.15))
        return
    figure: Any = ax.get_figure(root=True)
    figure.legend(handles, labels, ncols=columns, loc="outside lower center")
    parts = np.array_split([1.4 + label.count("\n") for label in labels], columns)
    figure.set_figheight(figure.get_figheight() + 0.135 * max(part.sum() for part in parts))


def plain_log_axis(axis: Any) -> None:
    """Round numbers on a log scale, in place of powers that would need mathematical type."""
    low, high = axis.get_view_interval()
    decades = np.log10(high / low)
    multiples = (1,) if decades > 2.5 else (1, 2, 5)
    locator = LogLocator(subs=multiples, numticks=8) if decades > 1 else MaxNLocator(5)
    axis.set_major_locator(locator)
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(NullFormatter())


@_without_lazy_jax()
@in_turn()
def rendered(figure: Figure, kind: str, dpi: int = 300) -> bytes:
    """The figure as a file of one of Matplotlib's formats."""
    buffer = io.BytesIO()
    # A browser or editor has its own fonts for an SVG's text; the other formats must warn.
    with mpl.rc_context(_SAVING), warnings.catch_warnings():
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing|.*does not support .* natively")
        if (engine := figure.get_layout_engine()) is not None:
            # Left to savefig, this would draw the whole figure twice.
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=_NO_STAMPS.get(kind))
    return buffer.getvalue()
