"""The figures that these reviews share, in a report's order."""

from collections.abc import Iterator
from functools import partial

from ....report.figures import PlannedFigure
from ....report.figures.forest_layout import in_pages
from ....report.figures.influence import influence
from ....report.view import View
from ...accuracy.fagan import fagan
from ...accuracy.figures import per_thousand, predictive_values
from ..figures import forest, funnel, risk_of_bias, sroc
from ..network.points import MAX_LEADS
from .model import NormalEffectsModel


def shared_figures(view: View) -> Iterator[PlannedFigure]:
    model = view.require(NormalEffectsModel, "counts")
    yield PlannedFigure("sroc", sroc.sroc)
    yield from in_pages("forest", forest.forest, len(model.counts))
    if "quality" in view.model_tables:
        yield PlannedFigure("risk_of_bias", risk_of_bias.risk_of_bias)
    if len(model.leads) <= MAX_LEADS:
        for i, label in enumerate(model.leads, 1):
            suffix = f"-{i}" if len(model.leads) > 1 else ""
            yield PlannedFigure("per_thousand", partial(per_thousand, test=label), suffix)
            yield PlannedFigure("fagan", partial(fagan, test=label), suffix, "Fagan nomogram")
        yield PlannedFigure("predictive_values", predictive_values)
        yield from in_pages("influence", influence, model.n_units)
    if model.n_units == len(model.counts):
        yield PlannedFigure("funnel", funnel.funnel)
