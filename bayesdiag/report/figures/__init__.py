"""Each figure reads a ``View``, and returns itself with a caption.

A figure asks for tables and rows by name, so it serves any model that offers them.
"""

from typing import NamedTuple

from matplotlib.figure import Figure


class Drawn(NamedTuple):
    figure: Figure
    caption: str
