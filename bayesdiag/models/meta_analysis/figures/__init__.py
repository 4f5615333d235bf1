"""A meta-analysis's figures, in a report's order."""

from collections.abc import Iterator, Sequence
from functools import partial

from ....report.figures import PlannedFigure
from ....report.figures.forest_layout import in_pages
from ....report.figures.influence import influence
from ....report.view import View
from ...accuracy.fagan import fagan
from ...accuracy.figures import accuracy_by_group, file_suffixes, in_practice
from ..base import MetaModel, ReviewModel
from ..network.figure import network
from ..network.points import MAX_LEADS
from ..one_test import OneTestModel
from . import forest, funnel, joint, risk_of_bias, sroc


def study_figures(view: View) -> Iterator[PlannedFigure]:
    """The forest plots and the chart of quality, which any review has."""
    model = view.require(ReviewModel, "counts")
    for test in model.tests:
        draw = partial(forest.forest, test=test)
        yield from in_pages("forest", draw, len(model.counts), f"-{test}" if test else "")
    if "quality" in view.model_tables:
        yield PlannedFigure("risk_of_bias", risk_of_bias.risk_of_bias)


def for_patients(view: View, tests: Sequence[str]) -> Iterator[PlannedFigure]:
    """What each test's results mean: in 1,000 people, as predictive values, and as a nomogram."""
    yield from in_practice(view, tests)
    for test, suffix in file_suffixes(tests).items():
        yield PlannedFigure("fagan", partial(fagan, test=test), suffix, "Fagan nomogram")


def one_test_figures(view: View) -> Iterator[PlannedFigure]:
    """Too many levels for a figure each share one."""
    model = view.require(OneTestModel, "counts")
    leads, both_rates = model.leads, len(model.space.rates) == 2
    many = len(leads) > MAX_LEADS
    if both_rates:
        yield PlannedFigure("sroc", sroc.sroc)
    if model.studies.recurring:
        yield PlannedFigure("network", network)
    if many:
        yield from accuracy_by_group(view)
    yield from study_figures(view)
    if both_rates and not many:
        yield from for_patients(view, leads)
    if not many:
        yield from in_pages("influence", influence, model.n_units)
    if both_rates and not model.links_rows:
        yield PlannedFigure("funnel", funnel.funnel)


def two_tests_figures(view: View) -> Iterator[PlannedFigure]:
    model = view.require(MetaModel, "counts")
    yield PlannedFigure("sroc", sroc.sroc)
    yield PlannedFigure("joint_sroc", joint.joint_sroc, subject="joint rates")
    yield from study_figures(view)
    yield from accuracy_by_group(view)
    yield from for_patients(view, model.tests)
    yield from in_pages("influence", influence, model.n_units)
    yield PlannedFigure("funnel", funnel.funnel)
