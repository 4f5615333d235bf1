from bayesdiag.core.tables import Table
from bayesdiag.models.accuracy.figures import in_practice
from bayesdiag.report import style
from bayesdiag.report.figures import Drawn, PlannedFigure


def counts(model, fitted):
    return (model.data > 0).sum().to_frame("centres")


def tables(model):
    return {"counts": Table(counts, "Centres that do better than chance", "summary")}


def scatter(view):
    figure, (plot,) = style.panels(None, 1, (style.WIDTH, 3.0))
    plot.scatter(*view.model.data.to_numpy().T)
    return Drawn(figure, "The two logits of each centre.")


def figures(view):
    yield PlannedFigure("scatter", scatter)
    yield from in_practice(view)
