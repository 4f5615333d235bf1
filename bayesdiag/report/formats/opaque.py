"""A figure without transparency, for EPS, which has none.

Each translucent colour becomes the tint that it has on white paper. A tinted area would then hide
what lay under it, so it goes beneath everything else, and its outline stays where it was. Where two
bands cross, the crossing is painted in their mixture.
"""

import copy
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.text import Text

from ...numerics.types import Array

# Orders of drawing, below that of grid lines, which is 0.5.
_AREAS, _CROSSINGS = 0.1, 0.2
_COLOURS = {
    Line2D: ("color", "markerfacecolor", "markeredgecolor"),
    Patch: ("facecolor", "edgecolor"),
    Collection: ("facecolor", "edgecolor"),
    Text: ("color",),
}


@contextmanager
def opaque(figure: Figure) -> Iterator[None]:
    """The figure is as it was afterwards."""
    with ExitStack() as undo:
        for ax in figure.findobj(Axes):
            _sink_areas(ax, undo)
        for kind, names in _COLOURS.items():
            for artist in dict.fromkeys(figure.findobj(kind)):
                _tint(artist, names, undo)
        yield


def _over(rgba: Array, beneath: Any = 1.0) -> Array:
    """alpha colour + (1 - alpha) beneath, for rows of RGBA. What was invisible stays so."""
    alpha = rgba[:, 3:]
    return np.hstack([alpha * rgba[:, :3] + (1 - alpha) * beneath, alpha > 0])


def _is_translucent(rgba: Array) -> bool:
    return bool(((rgba[:, 3] > 0) & (rgba[:, 3] < 1)).any())


def _change(artist: Any, name: str, value: Any, undo: ExitStack) -> None:
    undo.callback(getattr(artist, f"set_{name}"), getattr(artist, f"get_{name}")())
    getattr(artist, f"set_{name}")(value)


def _tint(artist: Any, names: tuple[str, ...], undo: ExitStack) -> None:
    # Patches and collections have already put their alpha in their colours.
    alpha = artist.get_alpha() if isinstance(artist, Line2D | Text) else None
    colours = {name: to_rgba_array(getattr(artist, f"get_{name}")(), alpha) for name in names}
    if not any(map(_is_translucent, colours.values())):
        return
    for name, rgba in colours.items():
        if rgba[:, 3].any():
            tints = _over(rgba)
            _change(artist, name, tints if isinstance(artist, Collection) else tints[0], undo)
    _change(artist, "alpha", None, undo)


def _sink_areas(ax: Axes, undo: ExitStack) -> None:
    bands = []
    for area in [*ax.collections, *ax.patches]:
        if not _is_translucent(face := to_rgba_array(area.get_facecolor())):
            continue
        outline = copy.copy(area)
        outline.set_edgecolor(area.get_edgecolor())
        outline.set_facecolor("none")
        undo.callback(ax.add_artist(outline).remove)
        _change(area, "zorder", _AREAS, undo)
        if isinstance(area, Patch):
            bands.append((area.get_path(), area.get_transform(), face))
        elif isinstance(area, PolyCollection) and len(face) == 1:
            bands.append((Path.make_compound_path(*area.get_paths()), area.get_transform(), face))
    for (*clip, lower), (path, transform, upper) in combinations(bands, 2):
        mixture = _over(upper, _over(lower)[:, :3])[0]
        crossing = PathPatch(path, transform=transform, fc=mixture, lw=0, zorder=_CROSSINGS)
        undo.callback(ax.add_artist(crossing).remove)
        crossing.set_clip_path(*clip)
