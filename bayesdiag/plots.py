"""Every figure of a report, as a function of a fit that returns a Matplotlib figure.

``ax`` is the axes to draw on, or a list of them for a figure with several panels. ``ci_prob`` is
the probability of intervals and regions, and ``names`` are rows of the summary. Save a figure with
its ``savefig``, as SVG, PDF or PNG.
"""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from .api.fits import predictive_check
from .fit import Fit, result_of
from .models.accuracy import figures as of_accuracy
from .models.meta_analysis import figures as of_reviews
from .models.multivariate import figures as of_outcomes
from .models.reader_studies import figures as of_readers
from .models.reader_studies.paired import figures as of_pairs
from .report.figures import checks, likelihood, posterior
from .report.figures.influence import influence as draw_influence
from .report.style import styled
from .report.view import View

__all__ = [
    "accuracy",
    "agreement",
    "clone_estimates",
    "clone_variances",
    "correlations",
    "efficiency",
    "energy",
    "forest",
    "funnel",
    "influence",
    "patterns",
    "per_thousand",
    "predictive",
    "predictive_values",
    "prior_posterior",
    "profiles",
    "ranks",
    "readers",
    "replicates",
    "sroc",
    "trajectories",
    "variance_shares",
]


@styled
def sroc(fit: Fit, *, ax: Any = None, curves: bool | None = None, ci_prob: float = 0.95) -> Figure:
    """A meta-analysis in ROC space: studies sized by weight, the summary, its regions and curves.

    ``curves`` are drawn for one test unless it is False, and for two only if it is True.
    """
    return of_reviews.sroc.sroc(View(result_of(fit), ci_prob), ax, curves).figure


@styled
def forest(fit: Fit, *, ax: Any = None, test: str | None = None, ci_prob: float = 0.95) -> Figure:
    """Coupled forest plots: each study's counts, own and shrunken estimates, and risk of bias.

    Of two tests, ``test`` is "A" (the default) or "B".
    """
    return of_reviews.forest.forest(View(result_of(fit), ci_prob), ax, test).figure


@styled
def influence(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """A meta-analysis's summary with each study left out."""
    return draw_influence(View(result_of(fit), ci_prob), ax).figure


@styled
def funnel(fit: Fit, *, ax: Any = None) -> Figure:
    """Deeks' funnel plot, with its test of asymmetry."""
    return of_reviews.funnel.funnel(View(result_of(fit)), ax).figure


@styled
def per_thousand(
    fit: Fit,
    *,
    ax: Any = None,
    prevalence: float | None = None,
    test: str | None = None,
    ci_prob: float = 0.95,
) -> Figure:
    """The results to expect in 1,000 people.

    ``prevalence`` is by default the model's first, or else the data's own.
    """
    return of_accuracy.per_thousand(View(result_of(fit), ci_prob), ax, prevalence, test).figure


@styled
def predictive_values(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """Positive and negative predictive values against prevalence, on two axes."""
    return of_accuracy.predictive_values(View(result_of(fit), ci_prob), ax).figure


@styled
def readers(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """Each reader in ROC space, with the pooled result and its region."""
    return of_readers.readers(View(result_of(fit), ci_prob), ax).figure


@styled
def accuracy(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """Sensitivity and specificity of every reader, level or rule in the summary."""
    return of_accuracy.accuracy(View(result_of(fit), ci_prob), ax).figure


@styled
def variance_shares(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """The shares of subjects, sites and readers in the latent variance."""
    return of_readers.variance_shares(View(result_of(fit), ci_prob), ax).figure


@styled
def efficiency(fit: Fit, *, ax: Any = None) -> Figure:
    """For ``paired``: the crude and GEE variances over the model's, on axes for each rate."""
    return of_pairs.efficiency(View(result_of(fit)), ax).figure


@styled
def patterns(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """Observed and expected patterns of results, on axes for each disease status."""
    return checks.patterns(View(result_of(fit), ci_prob), ax).figure


@styled
def correlations(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """For ``mglmm``: the correlation matrix of the random effects, with intervals."""
    return of_outcomes.correlations(View(result_of(fit), ci_prob), ax).figure


@styled
def agreement(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """For ``mglmm``: the intra, inter and total correlation coefficients."""
    return of_outcomes.agreement(View(result_of(fit), ci_prob), ax).figure


@styled
def replicates(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """For ``mglmm``: the inter coefficients against the number of replicates."""
    return of_outcomes.replicates(View(result_of(fit), ci_prob), ax).figure


@styled
def trajectories(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """For ``mglmm``: subjects and the mean over time, on axes for each outcome."""
    return of_outcomes.trajectories(View(result_of(fit), ci_prob), ax).figure


@styled
def clone_estimates(fit: Fit, *, ax: Any = None, names: Sequence[str] | None = None) -> Figure:
    """Estimates against the number of clones, on axes for each of ``names``."""
    return likelihood.clone_estimates(View(result_of(fit)), ax, names).figure


@styled
def clone_variances(fit: Fit, *, ax: Any = None, names: Sequence[str] | None = None) -> Figure:
    """Scaled variances against the number of clones, with the line 1 / K."""
    return likelihood.clone_variances(View(result_of(fit)), ax, names).figure


@styled
def profiles(
    fit: Fit, *, ax: Any = None, names: Sequence[str] | None = None, ci_prob: float = 0.95
) -> Figure:
    """Profile likelihoods, on axes for each of ``names``."""
    return likelihood.profiles(View(result_of(fit), ci_prob), ax, names).figure


@styled
def ranks(fit: Fit, *, ax: Any = None, names: Sequence[str] | None = None) -> Figure:
    """Each chain's ranks, on axes for each of ``names``."""
    return posterior.ranks(View(result_of(fit)), ax, names).figure


@styled
def energy(fit: Fit, *, ax: Any = None) -> Figure:
    """The sampler's energy, and its changes."""
    return posterior.energy(View(result_of(fit)), ax).figure


@styled
def prior_posterior(fit: Fit, *, ax: Any = None, names: Sequence[str] | None = None) -> Figure:
    """Prior against posterior, on axes for each of ``names``."""
    return posterior.prior_posterior(View(result_of(fit)), ax, names).figure


@styled
def predictive(
    source: Any, *, ax: Any = None, prior: bool = False, ci_prob: float = 0.95
) -> Figure:
    """The table of ``bayesdiag.predictive_check``, for a fit or for a model's prior."""
    table = predictive_check(source, prior=prior, ci_prob=ci_prob)
    return checks.statistics(table, ax, ci_prob)
