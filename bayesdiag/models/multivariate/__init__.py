"""The ``mglmm`` model: several outcomes with correlated random effects."""

from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..._turns import computing, in_turn
from ...core.entry import ModelEntry
from ...core.tables import Table
from ...core.text import ReportText
from ...data.visits import Visits
from .design import MultivariateDesign

if TYPE_CHECKING:
    import pymc as pm


@in_turn()
def mglmm(
    data: pd.DataFrame,
    outcomes: str | Mapping[Any, str] | None = None,
    families: str | Mapping[Any, str] = "normal",
    *,
    links: str | Mapping[Any, str] | None = None,
    observer: str | None = None,
    visit: str | None = None,
    scales: str | None = None,
    agreement_by: str | None = None,
    positive: str | float | Mapping[Any, Any] | None = None,
    form: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> "pm.Model":
    """Build a mixed model of several outcomes, and of the agreement between them (Chen 2013).

    Each outcome has its own family, link, fixed terms and random terms. All the random effects of
    a subject are jointly normal with covariance ``D``, and given them the readings are independent.

    Parameters
    ----------
    data : pandas.DataFrame
        One row for each visit, or with observer for each reading. Left unchanged.
    outcomes : dict or str
        A formula for each outcome by name, such as "log(bili) ~ years + (1 + years | id)". One
        formula serves a single outcome, or every observer.
    families : str or dict
        normal, bernoulli, binomial, poisson, negative_binomial, gamma, exponential or
        inverse_gaussian; one for all outcomes, or one for each by name.
    links : str or dict, optional
        log for a normal outcome, or probit for a binary one. The defaults are identity, logit
        and, for the other families, log.
    observer : str, optional
        For a long table, the column that says which outcome each row is a reading of.
    visit : str, optional
        The column that says at which of a subject's visits, or in which eye, each reading was
        taken. Readings taken together then share an effect, whose sd is sd_visit.
    scales : str, optional
        same, if the outcomes are methods that measure one thing in the same units: the fit then
        has their concordance, bias and limits of agreement. Otherwise different. The default is
        same for observers with one response and family.
    agreement_by : str, optional
        A column at each of whose levels agreement is also reported.
    positive : value or dict, optional
        The value of a bernoulli outcome that is positive, where the coding does not show it.
    form : str, optional
        graph, for an ordinary PyMC model, which PyMC's own functions can read and change. The
        default is a compiled form of the same model, which is quicker.
    priors : dict, optional
        For D, one from bayesdiag.priors; for beta, dispersion and sd_visit, PyMC distributions.
        Print the model to see the defaults.

    Returns
    -------
    pymc.Model
        Not yet fitted. Its params are ``beta`` (the outcomes in order), ``D``, ``dispersion`` (of
        the outcomes that have one), and with visit, ``sd_visit``.

    References
    ----------
    Chen HC (2013). Inference for clustered mixed outcomes from a multivariate generalized linear
    mixed model. Doctoral dissertation, Texas A&M University.

    Carstensen B, Simpson J, Gurrin LC (2008). Statistical models for assessing agreement in method
    comparison studies with replicate measurements. International Journal of Biostatistics 4:16.

    Examples
    --------
    >>> model = bd.models.mglmm(
    ...     pd.read_csv("models/chen-poisson-gamma.csv"),
    ...     {"count": "count ~ x1 + (1 | subject)", "size": "size ~ x1 + (1 | subject)"},
    ...     {"count": "poisson", "size": "gamma"},
    ... )
    >>> [key for key in bd.mle(model).summary().index if "_cc" in key]
    ['intra_cc[count]', 'intra_cc[size]', 'inter_cc[count, size]', 'total_cc[count, size]']
    """
    options = {k: v for k, v in locals().items() if k not in ("data", "priors")}
    visits = Visits(data, outcomes, observer, agreement_by, visit)

    from ...core.factory import as_model
    from .model import MultivariateModel

    # The default prior rests on a quick fit, which must not depend on the number of cores.
    with computing():
        model = MultivariateModel(visits, options)
        model.notes += visits.notes
        return as_model(ENTRY, model, priors)


def _tables(model: Any) -> dict[str, Table]:
    from .output.summaries import multivariate_tables

    return multivariate_tables(model)


def _figures(view: Any) -> Iterable[Any]:
    from .output.figures import planned

    return planned(view)


def _text(model: Any, keys: Collection[str]) -> ReportText:
    from .output.text import report_text

    return report_text(model, keys)


_EXAMPLES = [
    'visits.csv --outcomes "log(bili) ~ years + (1 + years | id)"',
    'pressures.csv --observer device --visit visit --outcomes "systolic ~ 1 + (1 | id)"',
]
ENTRY = ModelEntry(
    "mglmm",
    mglmm,
    MultivariateDesign(),
    _tables,
    _figures,
    _text,
    _EXAMPLES,
    former_defaults={"scales": "different"},
)
