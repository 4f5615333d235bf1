"""A meta-analysis's figures, in a report's order."""

from collections.abc import Iterator
from functools import partial

from ....report.figures import PlannedFigure
from ....report.figures.forest_layout import in_pages
from ....report.figures.influence import influence
from ....report.view import View
from ...accuracy.fagan import fagan
from ...accuracy.figures import accuracy_by_group, in_practice
from ..base import MetaModel
from ..cochrane.findings import result_labels
from . import forest, funnel, joint, risk_of_bias, sroc

# Of more tests or levels, the nomograms are left to bd.plots.
_MAX_NOMOGRAMS = 4


def planned(view: View) -> Iterator[PlannedFigure]:
    model = view.require(MetaModel, "counts")
    yield PlannedFigure("sroc", sroc.sroc)
    if len(model.tests) == 2:
        yield PlannedFigure("joint_sroc", joint.joint_sroc, subject="joint rates")
    for test in model.tests:
        draw = partial(forest.forest, test=test)
        yield from in_pages("forest", draw, len(model.counts), f"-{test}" if test else "")
    if "quality" in view.model_tables:
        yield PlannedFigure("risk_of_bias", risk_of_bias.risk_of_bias)
    if len(model.tests) > 1:
        yield from accuracy_by_group(view)
    yield from in_practice(view, model.tests)
    labels = [label for label in result_labels(model) if label in view.labels("lr_positive")]
    for i, label in enumerate(labels if len(labels) <= _MAX_NOMOGRAMS else [], 1):
        # A level's name may not suit a file.
        suffix = "" if len(labels) == 1 else f"-{label if label in model.tests else i}"
        yield PlannedFigure("fagan", partial(fagan, test=label), suffix, "Fagan nomogram")
    yield from in_pages("influence", influence, model.n_units)
    yield PlannedFigure("funnel", funnel.funnel)
