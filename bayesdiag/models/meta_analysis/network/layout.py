"""How levels, shared effects or a single rate change which figures a review has."""

from collections.abc import Iterator
from functools import partial

from ....report.figures import PlannedFigure
from ....report.view import View
from ...accuracy.figures import accuracy_by_group, per_thousand
from ..base import MetaModel
from ..figures import planned
from ..one_test import OneTestModel
from .figure import network
from .points import MAX_LEADS


def review_figures(view: View) -> Iterator[PlannedFigure]:
    model = view.require(MetaModel, "counts")
    for figure in planned(view):
        if isinstance(model, OneTestModel):
            yield from _instead(view, model, figure)
        else:
            yield figure


def _instead(view: View, model: OneTestModel, figure: PlannedFigure) -> Iterator[PlannedFigure]:
    """The figures that take this one's place. None is of a blend of levels."""
    leads, name = model.points.leads, figure.name
    many, both = len(leads) > MAX_LEADS, len(model.space.rates) == 2
    if name == "sroc":
        yield from [figure] if both else []
        yield from [PlannedFigure("network", network)] if model.studies.recurring else []
        yield from accuracy_by_group(view) if many else []
    elif name == "per_thousand" and leads != [""]:
        for i, label in enumerate(leads if both and not many else [], 1):
            yield PlannedFigure(name, partial(per_thousand, test=label), f"-{i}")
    elif name in ("per_thousand", "funnel"):
        yield from [figure] if both and (name != "funnel" or not model.effects.linked) else []
    elif not many or name not in ("predictive_values", "influence"):
        yield figure
