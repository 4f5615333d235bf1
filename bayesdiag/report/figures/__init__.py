"""Figures that suit any model. Each reads a ``View``, and returns itself with a caption."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure


class Drawn(NamedTuple):
    figure: Figure
    caption: str


class PlannedFigure(NamedTuple):
    """A figure that a report will try to draw."""

    # As in ``bayesdiag.plots``. With the suffix, it names the figure's file.
    name: str
    # Of a ``View``. A ``DataError`` says why the fit cannot have this figure.
    draw: Callable[..., Drawn]
    suffix: str = ""
    # What it shows, if the name does not say.
    subject: str = ""
