"""Which figures a fit gets, in a report's order."""

from collections.abc import Callable, Iterator
from functools import partial

from ..errors import DataError
from ..models.accuracy import figures as practice
from ..models.meta_analysis.figures import forest, funnel
from ..models.meta_analysis.figures import sroc as roc
from ..models.multivariate import figures as outcomes
from ..models.reader_studies import figures as readings
from . import style
from .figures import Drawn, checks, likelihood, posterior
from .figures.forest_layout import parts
from .view import View

# A figure's name in ``bayesdiag.plots``, what tells it from others of that name, and its maker.
Planned = tuple[str, str, Callable[..., Drawn]]


def _in_parts(
    name: str, draw: Callable[..., Drawn], rows: int, label: str = ""
) -> Iterator[Planned]:
    pieces = parts(rows)
    for i, part in enumerate(pieces, 1):
        yield name, label + f"-{i}" * (len(pieces) > 1), partial(draw, part=part)


def _planned(view: View) -> Iterator[Planned]:
    def offered(table: str, draw: Callable[..., Drawn]) -> list[Planned]:
        return [(draw.__name__, "", draw)] * (table in view.offered)

    tests = forest.tests_of(view) if "counts" in view.offered else []
    yield from offered("counts", roc.sroc)
    for test in tests:
        studies = len(view.table("counts")) // len(tests)
        yield from _in_parts(
            "forest", partial(forest.forest, test=test), studies, f"-{test}" * bool(test)
        )
    yield from offered("readers", roc.readers)
    groups = max((len(view.labels(rate)) for rate in readings.rates_of(view)), default=0)
    if groups > 1 and view.spec is not None and len(tests) != 1:
        yield from _in_parts("accuracy", readings.accuracy, groups)
    for test in tests or [""] * ("readers" in view.offered):
        yield "per_thousand", f"-{test}" * bool(test), partial(practice.per_thousand, test=test)
    if view.spec is not None and view.labels("lr_positive"):
        yield "predictive_values", "", practice.predictive_values
    yield from offered("variance_shares", readings.variance_shares)
    yield from offered("efficiency_by_rho", readings.efficiency)
    yield from offered("readings", outcomes.trajectories)
    yield from offered("correlations", outcomes.correlations)
    yield from _in_parts("agreement", outcomes.agreement, len(outcomes.agreement_rows(view)))
    yield from offered("agreement_by_replicates", outcomes.replicates)
    if view.spec is not None and "influence" in view.offered:
        yield from _in_parts("influence", forest.influence, view.spec.units)
    yield from offered("funnel", funnel.funnel)
    yield from offered("patterns", checks.patterns)
    yield from offered("predictive", checks.predictive)
    if "prior_predictive" in view.offered:
        yield "predictive", "-prior", partial(checks.predictive, prior=True)
    if view.posterior:
        yield from (
            (draw.__name__, "", draw)
            for draw in (posterior.prior_posterior, posterior.ranks, posterior.energy)
        )
    yield from offered("estimates_by_clones", likelihood.clone_estimates)
    yield from offered("scaled_variances", likelihood.clone_variances)
    if view.fit.loglik is not None:
        yield "profiles", "", likelihood.profiles


@style.styled
def gallery(view: View) -> tuple[dict[str, Drawn], list[str]]:
    """The figures by the names of their files, and why any other is missing."""
    drawn, missing = {}, []
    with style.offscreen():
        for name, label, draw in _planned(view):
            try:
                drawn[name + label] = draw(view)
            except DataError as error:
                what = f"{name} check of the prior" if label == "-prior" else name.replace("_", " ")
                missing.append(f"There is no figure of the {what}. {error}")
    return drawn, list(dict.fromkeys(missing))
