"""Which figures a fit gets, in a report's order: the model's own, then the checks."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from ..errors import DataError
from . import style
from .figures import Drawn, PlannedFigure, checks, likelihood, posterior
from .view import View

# The figures that check the sampler, and say nothing of the data.
OF_SAMPLER = ("ranks", "energy")


class Gallery(NamedTuple):
    """The figures by the names of their files, and why any other is missing."""

    drawn: dict[str, Drawn]
    missing: list[str]


def _planned(view: View) -> Iterator[PlannedFigure]:
    if view.model is not None:
        if view.record.entry and view.record.entry.figures:
            yield from view.record.entry.figures(view)
        if view.empirical:
            return
        if view.model.patterns() is not None:
            yield PlannedFigure("patterns", checks.patterns)
        yield PlannedFigure("predictive", checks.predictive)
        if view.posterior:
            of_prior = partial(checks.predictive, prior=True)
            yield PlannedFigure("predictive", of_prior, "-prior", "predictive check of the prior")
    if view.posterior:
        yield PlannedFigure("prior_posterior", posterior.prior_posterior)
        yield PlannedFigure("ranks", posterior.ranks)
        if view.result.settings.get("sampler") != "metropolis":
            yield PlannedFigure("energy", posterior.energy)
    if "estimates_by_clones" in view.result.tables:
        yield PlannedFigure("clone_estimates", likelihood.clone_estimates)
    if "scaled_variances" in view.result.tables:
        yield PlannedFigure("clone_variances", likelihood.clone_variances)
    if view.result.loglik is not None:
        yield PlannedFigure("profiles", likelihood.profiles)


@style.styled
def gallery(view: View) -> Gallery:
    drawn, missing = {}, []
    with style.offscreen():
        for name, draw, suffix, subject in _planned(view):
            if name + suffix in drawn:
                # The model has drawn this check in its own way.
                continue
            try:
                drawn[name + suffix] = draw(view)
            except DataError as error:
                subject = subject or name.replace("_", " ")
                missing.append(f"There is no figure of the {subject}. {error}")
    return Gallery(drawn, list(dict.fromkeys(missing)))
