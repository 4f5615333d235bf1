"""The figures that these reviews share, in a report's order."""

from collections.abc import Iterator

from ....report.figures import PlannedFigure
from ....report.figures.forest_layout import in_pages
from ....report.figures.influence import influence
from ....report.view import View
from ..figures import for_patients, funnel, sroc, study_figures
from ..network.points import MAX_LEADS
from .model import NormalEffectsModel


def shared_figures(view: View) -> Iterator[PlannedFigure]:
    model = view.require(NormalEffectsModel, "counts")
    yield PlannedFigure("sroc", sroc.sroc)
    yield from study_figures(view)
    if len(model.leads) <= MAX_LEADS:
        yield from for_patients(view, model.leads)
        yield from in_pages("influence", influence, model.n_units)
    if not model.links_rows:
        yield PlannedFigure("funnel", funnel.funnel)
