"""A meta-analysis's figures, in a report's order."""

from collections.abc import Iterator
from functools import partial

from ....report.figures import PlannedFigure
from ....report.figures.forest_layout import in_pages
from ....report.figures.influence import influence
from ....report.view import View
from ...accuracy.figures import accuracy_by_group, in_practice
from ..base import MetaModel
from . import forest, funnel, sroc


def planned(view: View) -> Iterator[PlannedFigure]:
    model = view.require(MetaModel, "counts")
    yield PlannedFigure("sroc", sroc.sroc)
    for test in model.tests:
        draw = partial(forest.forest, test=test)
        yield from in_pages("forest", draw, model.n_units, f"-{test}" if test else "")
    if len(model.tests) > 1:
        yield from accuracy_by_group(view)
    yield from in_practice(view, model.tests)
    yield from in_pages("influence", influence, model.n_units)
    yield PlannedFigure("funnel", funnel.funnel)
