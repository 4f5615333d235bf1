"""Figures that suit any model. Each reads a ``View``, and returns itself with a caption."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure


class Drawn(NamedTuple):
    figure: Figure
    caption: str


class PlannedFigure(NamedTuple):
    """A figure that a report will try to draw.

    ``name`` is as in ``bayesdiag.plots``, and with ``suffix`` it names the figure's file. ``draw``
    takes a ``View``, and raises a ``DataError`` that says why the fit cannot have this figure.
    ``subject`` is what the figure shows, if the name does not say.
    """

    name: str
    draw: Callable[..., Drawn]
    suffix: str = ""
    subject: str = ""
