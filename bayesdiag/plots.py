"""Every figure of a report, as a function of a fit that returns a Matplotlib figure.

Save a figure with its ``savefig``, as SVG, PDF or PNG.
"""

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.figure import Figure

from .api.fits import predictive_check
from .fit import Fit, result_of
from .models.accuracy import figures as of_accuracy
from .models.accuracy.fagan import fagan as draw_fagan
from .models.accuracy.latent import figures as of_latent
from .models.meta_analysis import figures as of_reviews
from .models.meta_analysis.latent_class import figures as of_latent_reviews
from .models.meta_analysis.network.figure import network as draw_network
from .models.meta_analysis.thresholds.output import thresholds as draw_thresholds
from .models.multivariate.output import figures as of_outcomes
from .models.reader_studies import figures as of_readers
from .models.reader_studies.latent_class import figures as of_latent_studies
from .models.reader_studies.paired import figures as of_pairs
from .models.reader_studies.roc import figures as of_ratings
from .report.figures import Drawn, checks, likelihood, posterior
from .report.figures.influence import influence as draw_influence
from .report.style import styled
from .report.view import View

__all__ = [
    "accuracy",
    "agreement",
    "auc_differences",
    "bland_altman",
    "clone_estimates",
    "clone_variances",
    "correlations",
    "dependence",
    "efficiency",
    "energy",
    "fagan",
    "forest",
    "funnel",
    "influence",
    "joint_sroc",
    "latent_roc",
    "method_against_method",
    "network",
    "patterns",
    "per_thousand",
    "predictive",
    "predictive_values",
    "prior_posterior",
    "profiles",
    "ranks",
    "reader_curves",
    "readers",
    "replicates",
    "residuals",
    "risk_of_bias",
    "roc_curves",
    "sroc",
    "standalone_curve",
    "thresholds",
    "trajectories",
    "variance_shares",
]


@styled
def _draw(draw: Callable[..., Drawn], fit: Fit, *args: Any, ci_prob: float = 0.95) -> Figure:
    return draw(View(result_of(fit), ci_prob), *args).figure


def _is_of(fit: Fit, factory: str) -> bool:
    return result_of(fit).record.name == factory


def sroc(fit: Fit, *, ax: Any = None, curves: bool | None = None, ci_prob: float = 0.95) -> Figure:
    """A meta-analysis in ROC space: studies sized by weight, the summary, its regions and curves.

    Parameters
    ----------
    fit : Fit
        Of ``meta``, or of another model of a review.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    curves : bool, optional
        Whether to draw the summary curves. By default they are drawn for one test, and not for two.
    ci_prob : float, default 0.95
        The probability of the intervals and regions.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    Chu H, Cole SR. Bivariate meta-analysis of sensitivity and specificity with sparse data: a
    generalized linear mixed model approach. Journal of Clinical Epidemiology 2006;59:1331-1332.

    Burke DL, Ensor J, Snell KIE, van der Windt D, Riley RD. Guidance for deriving and presenting
    percentage study weights in meta-analysis of test accuracy studies. Research Synthesis Methods
    2018;9:163-178.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.meta(bd.read_table("models/thrombosis.csv"))
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.sroc(fit)
    >>> figure.axes[0].get_ylabel()
    'Sensitivity'
    >>> plt.close(figure)

    """
    return _draw(of_reviews.sroc.sroc, fit, ax, curves, ci_prob=ci_prob)


def forest(fit: Fit, *, ax: Any = None, test: str | None = None, ci_prob: float = 0.95) -> Figure:
    """Coupled forest plots: each study's counts, own and shrunken estimates, and risk of bias.

    Parameters
    ----------
    fit : Fit
        Of ``meta``, or of another model of a review.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    test : str, optional
        Of two tests, "A" (the default) or "B".
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.meta(bd.read_table("models/thrombosis.csv"))
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.forest(fit)
    >>> figure.axes[0].texts[0].get_text()
    'Study'
    >>> plt.close(figure)

    """
    if _is_of(fit, "meta_latent_class"):
        return _draw(of_latent_reviews.forest, fit, ax, ci_prob=ci_prob)
    return _draw(of_reviews.forest.forest, fit, ax, test, ci_prob=ci_prob)


def thresholds(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """Sensitivity and specificity against the threshold, with bands and each study's own rates.

    Parameters
    ----------
    fit : Fit
        Of ``meta_thresholds``.
    ax : two matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the bands.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> data = bd.read_table("models/thresholds-simulated.csv")
    >>> model = bd.models.meta_thresholds(data, structure="location")
    >>> figure = bd.plots.thresholds(bd.mle(model, ci_kind="wald", progressbar=False))
    >>> [plot.get_ylabel() for plot in figure.axes]
    ['Sensitivity', 'Specificity']
    >>> plt.close(figure)

    """
    return _draw(draw_thresholds, fit, ax, ci_prob=ci_prob)


def joint_sroc(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """The rates at which both of two tests are positive, with quantile curves and contours.

    Parameters
    ----------
    fit : Fit
        Of ``meta_two_tests``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    Nikoloulopoulos AK (2020). A multinomial truncated D-vine copula mixed model for the joint
    meta-analysis of multiple diagnostic tests. Preprint.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.meta_two_tests(bd.read_table("models/two-markers-simulated.csv"))
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.joint_sroc(fit)
    >>> figure.axes[0].get_ylabel()
    'Joint true positive rate'
    >>> plt.close(figure)

    """
    return _draw(of_reviews.joint.joint_sroc, fit, ax, ci_prob=ci_prob)


def network(fit: Fit, *, ax: Any = None) -> Figure:
    """The network of tests, joined by the studies that compare them.

    Parameters
    ----------
    fit : Fit
        Of ``meta``, with the tests' column in the formula, and studies that have several tests.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> counts = bd.read_table("models/thrombosis.csv").loc[2:13, ["TP", "FN", "FP", "TN"]]
    >>> invented = counts.assign(study=list("AABBCCDDEEFF"), test=6 * ["CT", "MRI"])
    >>> fit = bd.mle(bd.models.meta(invented, "~ test"), ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.network(fit)
    >>> figure.axes[0].texts[0].get_text()
    '6'
    >>> plt.close(figure)

    """
    return _draw(draw_network, fit, ax)


def risk_of_bias(fit: Fit, *, ax: Any = None) -> Figure:
    """The shares of studies at low, unclear and high risk of bias, and of concern, by domain.

    Parameters
    ----------
    fit : Fit
        Of ``meta`` or ``meta_two_tests``, whose table has columns named ``rob_*`` or ``ac_*``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> studies = bd.read_table("models/thrombosis.csv").head(6)
    >>> invented = ["low", "low", "high", "unclear", "low", "low"]
    >>> model = bd.models.meta(studies.assign(rob_PS=invented))
    >>> figure = bd.plots.risk_of_bias(bd.mle(model, ci_kind="wald", progressbar=False))
    >>> [text.get_text() for text in figure.axes[0].texts]
    ['4', '1', '1']
    >>> plt.close(figure)

    """
    return _draw(of_reviews.risk_of_bias.risk_of_bias, fit, ax)


def influence(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """A meta-analysis's summary with each study left out.

    Parameters
    ----------
    fit : Fit
        Of ``meta``, or of another model of a review.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.meta(bd.read_table("models/thrombosis.csv"))
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.influence(fit)
    >>> figure.axes[0].texts[0].get_text()
    'Study left out'
    >>> plt.close(figure)

    """
    return _draw(draw_influence, fit, ax, ci_prob=ci_prob)


def funnel(fit: Fit, *, ax: Any = None) -> Figure:
    """Deeks' funnel plot, with its test of asymmetry.

    Parameters
    ----------
    fit : Fit
        Of ``meta``, or of another model of a review.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    Deeks JJ, Macaskill P, Irwig L. The performance of tests of publication bias and other sample
    size effects in systematic reviews of diagnostic test accuracy was assessed. Journal of Clinical
    Epidemiology 2005;58:882-893.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.meta(bd.read_table("models/thrombosis.csv"))
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.funnel(fit)
    >>> figure.axes[0].get_xlabel()
    'Diagnostic odds ratio'
    >>> plt.close(figure)

    """
    return _draw(of_reviews.funnel.funnel, fit, ax)


def per_thousand(
    fit: Fit,
    *,
    ax: Any = None,
    prevalence: float | None = None,
    test: str | None = None,
    ci_prob: float = 0.95,
) -> Figure:
    """The results to expect in 1,000 people.

    Parameters
    ----------
    fit : Fit
        Of a model with a sensitivity and a specificity.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    prevalence : float, optional
        By default the first that the model was given, or else the data's own.
    test : str, optional
        A test or a level, as the summary labels it: "B", or "modality=CT". By default the overall
        result, or the first test where a review compares several.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.meta(bd.read_table("models/thrombosis.csv"))
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.per_thousand(fit, prevalence=0.2)
    >>> len(figure.axes)
    1
    >>> plt.close(figure)

    """
    return _draw(of_accuracy.per_thousand, fit, ax, prevalence, test, ci_prob=ci_prob)


def fagan(
    fit: Fit,
    *,
    ax: Any = None,
    prevalence: float | None = None,
    test: str | None = None,
    ci_prob: float = 0.95,
) -> Figure:
    """Fagan's nomogram: the probability of the condition after a positive or a negative result.

    Parameters
    ----------
    fit : Fit
        Of a model with a sensitivity and a specificity.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    prevalence : float, optional
        The probability before the test. By default the first that the model was given, or else
        the data's own.
    test : str, optional
        A test or a level, as the summary labels it: "B", or "kit=P". By default the first headline.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    Fagan TJ. Nomogram for Bayes's theorem. New England Journal of Medicine 1975;293:257.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.meta(bd.read_table("models/thrombosis.csv"))
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.fagan(fit, prevalence=0.2)
    >>> figure.axes[0].get_title()
    'From a probability of 20.0%'
    >>> plt.close(figure)

    """
    return _draw(draw_fagan, fit, ax, prevalence, test, ci_prob=ci_prob)


def predictive_values(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """Positive and negative predictive values against prevalence, on two axes.

    It draws up to five tests or levels.

    Parameters
    ----------
    fit : Fit
        Of a model with a sensitivity and a specificity.
    ax : list of matplotlib.axes.Axes, optional
        Two axes. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.meta(bd.read_table("models/thrombosis.csv"))
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.predictive_values(fit)
    >>> len(figure.axes)
    2
    >>> plt.close(figure)

    """
    return _draw(of_accuracy.predictive_values, fit, ax, ci_prob=ci_prob)


def readers(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """Each reader in ROC space, with the pooled result and its region.

    The marks pool any modalities. The table "raw_rates" has each apart.

    Parameters
    ----------
    fit : Fit
        Of ``paired`` or ``readers``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals and regions.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.readers(fit)
    >>> figure.axes[0].get_ylabel()
    'Sensitivity'
    >>> plt.close(figure)

    """
    return _draw(of_readers.readers, fit, ax, ci_prob=ci_prob)


def roc_curves(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """Each modality's average ROC curve, with its band and the mean observed points.

    Parameters
    ----------
    fit : Fit
        Of ``roc``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.roc(bd.read_table("models/ratings-simulated.csv"), standalone="AI")
    >>> figure = bd.plots.roc_curves(bd.empirical(model))
    >>> figure.axes[0].get_ylabel()
    'Sensitivity'
    >>> plt.close(figure)

    """
    return _draw(of_ratings.roc_curves, fit, ax, ci_prob=ci_prob)


def reader_curves(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """Each reader's ROC curve and observed points, in a panel for each modality.

    Parameters
    ----------
    fit : Fit
        Of ``roc``.
    ax : list of matplotlib.axes.Axes, optional
        Where to draw, one for each modality. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.roc(bd.read_table("models/ratings-simulated.csv"), standalone="AI")
    >>> figure = bd.plots.reader_curves(bd.empirical(model))
    >>> figure.axes[0].get_title()
    'Modality alone'
    >>> plt.close(figure)

    """
    return _draw(of_ratings.reader_curves, fit, ax, ci_prob=ci_prob)


def standalone_curve(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """A standalone algorithm's ROC curve among the readers'.

    Parameters
    ----------
    fit : Fit
        Of ``roc``.
    ax : list of matplotlib.axes.Axes, optional
        Where to draw, one for each modality. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.roc(bd.read_table("models/ratings-simulated.csv"), standalone="AI")
    >>> figure = bd.plots.standalone_curve(bd.empirical(model))
    >>> len(figure.axes)
    2
    >>> plt.close(figure)

    """
    return _draw(of_ratings.standalone_curve, fit, ax, ci_prob=ci_prob)


def auc_differences(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """A forest plot of the differences in AUC, for all readers and for each.

    Parameters
    ----------
    fit : Fit
        Of ``roc``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.roc(bd.read_table("models/ratings-simulated.csv"), standalone="AI")
    >>> figure = bd.plots.auc_differences(bd.empirical(model))
    >>> figure.axes[0].texts[0].get_text()
    'Comparison'
    >>> plt.close(figure)

    """
    return _draw(of_ratings.auc_differences, fit, ax, ci_prob=ci_prob)


def accuracy(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """Sensitivity and specificity of every reader, level or rule in the summary.

    Parameters
    ----------
    fit : Fit
        Of a model with a sensitivity, a specificity or a positive rate.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.accuracy(fit)
    >>> len(figure.axes[0].child_axes)
    2
    >>> plt.close(figure)

    """
    return _draw(of_accuracy.accuracy, fit, ax, ci_prob=ci_prob)


def variance_shares(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """The shares of subjects, sites and readers in the latent variance.

    Parameters
    ----------
    fit : Fit
        Of ``readers``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> data = bd.read_table("models/readers-simulated.csv")
    >>> model = bd.models.readers(data[data["modality"] == "CT"])
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.variance_shares(fit)
    >>> figure.axes[0].texts[0].get_text()
    'Source'
    >>> plt.close(figure)

    """
    return _draw(of_readers.variance_shares, fit, ax, ci_prob=ci_prob)


def efficiency(fit: Fit, *, ax: Any = None) -> Figure:
    """For ``paired``: the crude and GEE variances over the model's, on axes for each rate.

    Parameters
    ----------
    fit : Fit
        Of ``paired``.
    ax : list of matplotlib.axes.Axes, optional
        Axes for each rate. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    Guo M. A likelihood-based approach to estimating sensitivity and specificity with binocular
    diagnostic data. Master's thesis, University of Calgary, 2005.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.efficiency(fit)
    >>> len(figure.axes)
    2
    >>> plt.close(figure)

    """
    return _draw(of_pairs.efficiency, fit, ax)


def patterns(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """Observed and expected patterns of results, on axes for each disease status.

    Parameters
    ----------
    fit : Fit
        Of a model with patterns of results, such as ``paired`` or ``latent_class``.
    ax : list of matplotlib.axes.Axes, optional
        Axes for each disease status. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the simulated ranges.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.patterns(fit)
    >>> figure.axes[0].get_ylabel()
    'Count'
    >>> plt.close(figure)

    """
    draw = of_latent_studies.patterns if _is_of(fit, "latent_class") else checks.patterns
    return _draw(draw, fit, ax, ci_prob=ci_prob)


def latent_roc(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """Tests in ROC space, against a latent condition. A review's has its uncorrected summary too.

    Parameters
    ----------
    fit : Fit
        Of ``latent_class`` or ``meta_latent_class``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> counts = pd.read_csv("models/tuberculin.csv")
    >>> fit = bd.mle(bd.models.latent_class(counts, population="population"), progressbar=False)
    >>> import matplotlib.pyplot as plt
    >>> plt.close(bd.plots.latent_roc(fit))
    """
    of_model: Any = of_latent_reviews if _is_of(fit, "meta_latent_class") else of_latent_studies
    return _draw(of_model.latent_roc, fit, ax, ci_prob=ci_prob)


def dependence(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """The answer under each kind of dependence between the tests. It fits those other models.

    Parameters
    ----------
    fit : Fit
        Of ``latent_class`` or ``meta_latent_class``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> counts = pd.read_csv("models/tuberculin.csv")
    >>> fit = bd.mle(bd.models.latent_class(counts, population="population"), progressbar=False)
    >>> import matplotlib.pyplot as plt
    >>> plt.close(bd.plots.dependence(fit))
    """
    return _draw(of_latent.dependence, fit, ax, ci_prob=ci_prob)


def residuals(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """Each pair of tests' observed correlation, less the model's.

    Parameters
    ----------
    fit : Fit
        Of ``latent_class``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> counts = pd.read_csv("models/tuberculin.csv")
    >>> fit = bd.mle(bd.models.latent_class(counts, population="population"), progressbar=False)
    >>> import matplotlib.pyplot as plt
    >>> plt.close(bd.plots.residuals(fit))
    """
    return _draw(of_latent_studies.residuals, fit, ax, ci_prob=ci_prob)


def correlations(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """For ``mglmm``: the correlation matrix of the random effects, with intervals.

    Parameters
    ----------
    fit : Fit
        Of ``mglmm``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    Chen HC. Inference for clustered mixed outcomes from a multivariate generalized linear mixed
    model. Doctoral dissertation, Texas A&M University, 2013.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> data = bd.read_table("models/chen-poisson-gamma.csv").head(300)
    >>> outcomes = {name: f"{name} ~ x1 + (1 | subject)" for name in ("count", "size")}
    >>> model = bd.models.mglmm(data, outcomes, {"count": "poisson", "size": "gamma"})
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.correlations(fit)
    >>> len(figure.axes)
    1
    >>> plt.close(figure)

    """
    return _draw(of_outcomes.correlations, fit, ax, ci_prob=ci_prob)


def agreement(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """For ``mglmm``: the intra, inter and total correlation coefficients.

    Parameters
    ----------
    fit : Fit
        Of ``mglmm``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    Chen HC. Inference for clustered mixed outcomes from a multivariate generalized linear mixed
    model. Doctoral dissertation, Texas A&M University, 2013.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> data = bd.read_table("models/chen-poisson-gamma.csv").head(300)
    >>> outcomes = {name: f"{name} ~ x1 + (1 | subject)" for name in ("count", "size")}
    >>> model = bd.models.mglmm(data, outcomes, {"count": "poisson", "size": "gamma"})
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.agreement(fit)
    >>> figure.axes[0].texts[0].get_text()
    'Coefficient'
    >>> plt.close(figure)

    """
    return _draw(of_outcomes.agreement, fit, ax, ci_prob=ci_prob)


def bland_altman(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """For ``mglmm``: two methods' differences against their means, with the limits of agreement.

    Parameters
    ----------
    fit : Fit
        Of ``mglmm``, with methods on one scale.
    ax : matplotlib.axes.Axes, optional
        Where to draw, or one for each pair of methods. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the bands about the bias and the limits.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    Bland JM, Altman DG. Statistical methods for assessing agreement between two methods of clinical
    measurement. Lancet 1986;1:307-310.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> data = bd.read_table("models/two-devices-simulated.csv")
    >>> model = bd.models.mglmm(data, "systolic ~ (1 | patient)", observer="device", visit="visit")
    >>> figure = bd.plots.bland_altman(bd.mle(model, ci_kind="wald", progressbar=False))
    >>> figure.axes[0].get_ylabel()
    'cuff minus wrist'
    >>> plt.close(figure)

    """
    return _draw(of_outcomes.bland_altman, fit, ax, ci_prob=ci_prob)


def method_against_method(fit: Fit, *, ax: Any = None) -> Figure:
    """For ``mglmm``: one method's readings against another's, with the line of equality.

    Parameters
    ----------
    fit : Fit
        Of ``mglmm``, with methods on one scale.
    ax : matplotlib.axes.Axes, optional
        Where to draw, or one for each pair of methods. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    Bland JM, Altman DG. Statistical methods for assessing agreement between two methods of clinical
    measurement. Lancet 1986;1:307-310.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> data = bd.read_table("models/two-devices-simulated.csv")
    >>> model = bd.models.mglmm(data, "systolic ~ (1 | patient)", observer="device", visit="visit")
    >>> figure = bd.plots.method_against_method(bd.mle(model, ci_kind="wald", progressbar=False))
    >>> figure.axes[0].get_ylabel()
    'cuff'
    >>> plt.close(figure)

    """
    return _draw(of_outcomes.method_against_method, fit, ax)


def replicates(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """For ``mglmm``: the inter coefficients against the number of replicates.

    Parameters
    ----------
    fit : Fit
        Of ``mglmm``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    Chen HC. Inference for clustered mixed outcomes from a multivariate generalized linear mixed
    model. Doctoral dissertation, Texas A&M University, 2013.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> data = bd.read_table("models/chen-poisson-gamma.csv").head(300)
    >>> outcomes = {name: f"{name} ~ x1 + (1 | subject)" for name in ("count", "size")}
    >>> model = bd.models.mglmm(data, outcomes, {"count": "poisson", "size": "gamma"})
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.replicates(fit)
    >>> figure.axes[0].get_ylabel()
    'Correlation of the means'
    >>> plt.close(figure)

    """
    return _draw(of_outcomes.replicates, fit, ax, ci_prob=ci_prob)


def trajectories(fit: Fit, *, ax: Any = None, ci_prob: float = 0.95) -> Figure:
    """For ``mglmm``: subjects and the mean over time, on axes for each outcome.

    Parameters
    ----------
    fit : Fit
        Of ``mglmm``.
    ax : list of matplotlib.axes.Axes, optional
        Axes for each outcome. By default a new figure is made.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> data = bd.read_table("models/chen-poisson-gamma.csv").head(300)
    >>> outcomes = {name: f"{name} ~ x1 + (1 | subject)" for name in ("count", "size")}
    >>> model = bd.models.mglmm(data, outcomes, {"count": "poisson", "size": "gamma"})
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.trajectories(fit)
    >>> len(figure.axes)
    2
    >>> plt.close(figure)

    """
    return _draw(of_outcomes.trajectories, fit, ax, ci_prob=ci_prob)


def clone_estimates(fit: Fit, *, ax: Any = None, names: Sequence[str] | None = None) -> Figure:
    """Estimates against the number of clones, on axes for each of ``names``.

    Parameters
    ----------
    fit : Fit
        From ``bd.clone``.
    ax : list of matplotlib.axes.Axes, optional
        Axes for each row. By default a new figure is made.
    names : list of str, optional
        Rows of the summary. By default up to six headlines and parameters.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    Lele SR, Dennis B, Lutscher F. Data cloning: easy maximum likelihood estimation for complex
    ecological models using Bayesian Markov chain Monte Carlo methods. Ecology Letters
    2007;10:551-563.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> fit = bd.clone(model, k=[1, 4], draws=200, chains=2, seed=1, cores=1, progressbar=False)
    >>> figure = bd.plots.clone_estimates(fit, names=["sensitivity", "specificity"])
    >>> [ax.get_title() for ax in figure.axes]
    ['Sensitivity', 'Specificity']
    >>> plt.close(figure)

    """
    return _draw(likelihood.clone_estimates, fit, ax, names)


def clone_variances(fit: Fit, *, ax: Any = None, names: Sequence[str] | None = None) -> Figure:
    """Scaled variances against the number of clones, with the line 1 / K.

    Parameters
    ----------
    fit : Fit
        From ``bd.clone``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    names : list of str, optional
        Rows of the summary. By default up to seven headlines and parameters.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    Lele SR, Dennis B, Lutscher F. Data cloning: easy maximum likelihood estimation for complex
    ecological models using Bayesian Markov chain Monte Carlo methods. Ecology Letters
    2007;10:551-563.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> fit = bd.clone(model, k=[1, 4], draws=200, chains=2, seed=1, cores=1, progressbar=False)
    >>> figure = bd.plots.clone_variances(fit)
    >>> figure.axes[0].get_xlabel()
    'Clones (K)'
    >>> plt.close(figure)

    """
    return _draw(likelihood.clone_variances, fit, ax, names)


def profiles(
    fit: Fit, *, ax: Any = None, names: Sequence[str] | None = None, ci_prob: float = 0.95
) -> Figure:
    """Profile likelihoods, on axes for each of ``names``.

    Parameters
    ----------
    fit : Fit
        With a likelihood, as ``bd.mle`` gives.
    ax : list of matplotlib.axes.Axes, optional
        Axes for each row. By default a new figure is made.
    names : list of str, optional
        Rows of the summary. By default up to six headlines and parameters.
    ci_prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.profiles(fit, names=["sensitivity"])
    >>> figure.axes[0].get_ylabel()
    'Deviance'
    >>> plt.close(figure)

    """
    return _draw(likelihood.profiles, fit, ax, names, ci_prob=ci_prob)


def ranks(fit: Fit, *, ax: Any = None, names: Sequence[str] | None = None) -> Figure:
    """Each chain's ranks, on axes for each of ``names``.

    Parameters
    ----------
    fit : Fit
        From ``bd.sample``.
    ax : list of matplotlib.axes.Axes, optional
        Axes for each row. By default a new figure is made.
    names : list of str, optional
        Rows of the summary. By default up to four headlines and parameters, always with the row
        whose R-hat is largest.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC. Rank-normalization, folding, and
    localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis
    2021;16:667-718.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> fit = bd.sample(model, draws=200, chains=2, seed=1, cores=1, progressbar=False)
    >>> figure = bd.plots.ranks(fit, names=["sensitivity", "specificity"])
    >>> len(figure.axes)
    2
    >>> plt.close(figure)

    """
    return _draw(posterior.ranks, fit, ax, names)


def energy(fit: Fit, *, ax: Any = None) -> Figure:
    """The sampler's energy, and its changes.

    Parameters
    ----------
    fit : Fit
        From ``bd.sample`` or ``bd.clone``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> fit = bd.sample(model, draws=200, chains=2, seed=1, cores=1, progressbar=False)
    >>> figure = bd.plots.energy(fit)
    >>> figure.axes[0].get_xlabel()
    'Energy'
    >>> plt.close(figure)

    """
    return _draw(posterior.energy, fit, ax)


def prior_posterior(fit: Fit, *, ax: Any = None, names: Sequence[str] | None = None) -> Figure:
    """Prior against posterior, on axes for each of ``names``.

    Parameters
    ----------
    fit : Fit
        From ``bd.sample``.
    ax : list of matplotlib.axes.Axes, optional
        Axes for each row. By default a new figure is made.
    names : list of str, optional
        Rows of the summary. By default up to six headlines and parameters.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> fit = bd.sample(model, draws=200, chains=2, seed=1, cores=1, progressbar=False)
    >>> figure = bd.plots.prior_posterior(fit, names=["sensitivity", "specificity"])
    >>> [ax.get_title() for ax in figure.axes]
    ['Sensitivity', 'Specificity']
    >>> plt.close(figure)

    """
    return _draw(posterior.prior_posterior, fit, ax, names)


@styled
def predictive(
    source: Any, *, ax: Any = None, prior: bool = False, ci_prob: float = 0.95
) -> Figure:
    """The table of ``bayesdiag.predictive_check``, for a fit or for a model's prior.

    Parameters
    ----------
    source : Fit or pymc.Model
        A fit, or a model from ``bayesdiag.models`` for the check of its prior.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    prior : bool, default False
        For a posterior, check its prior instead.
    ci_prob : float, default 0.95
        The probability of the simulated ranges.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> fit = bd.mle(model, ci_kind="wald", progressbar=False)
    >>> figure = bd.plots.predictive(fit)
    >>> figure.axes[0].texts[0].get_text()
    'Statistic'
    >>> plt.close(figure)

    """
    table = predictive_check(source, prior=prior, ci_prob=ci_prob)
    return checks.statistics(table, ax, ci_prob)
