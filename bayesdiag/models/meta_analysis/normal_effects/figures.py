"""The figures that these reviews share, in a report's order."""

from collections.abc import Iterator
from functools import partial

from ....report.figures import PlannedFigure
from ....report.figures.forest_layout import in_pages
from ....report.figures.influence import influence
from ....report.view import View
from ...accuracy.figures import per_thousand, predictive_values
from ..figures import funnel, nomogram, sroc, study_figures
from ..network.points import MAX_LEADS
from .model import NormalEffectsModel


def shared_figures(view: View) -> Iterator[PlannedFigure]:
    model = view.require(NormalEffectsModel, "counts")
    yield PlannedFigure("sroc", sroc.sroc)
    yield from study_figures(view)
    if len(model.leads) <= MAX_LEADS:
        for i, label in enumerate(model.leads, 1):
            suffix = f"-{i}" if len(model.leads) > 1 else ""
            yield PlannedFigure("per_thousand", partial(per_thousand, test=label), suffix)
            yield nomogram(label, suffix)
        yield PlannedFigure("predictive_values", predictive_values)
        yield from in_pages("influence", influence, model.n_units)
    if not model.links_rows:
        yield PlannedFigure("funnel", funnel.funnel)
