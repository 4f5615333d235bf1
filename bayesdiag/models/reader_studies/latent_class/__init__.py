"""The ``latent_class`` model: one study, with no perfect reference standard."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...._turns import in_turn
from ....core.entry import ModelEntry
from ....core.tables import Table
from ....core.text import ReportText
from ....data.patterns.study import PatternStudy
from ....errors import check_choice
from .design import LatentDesign

if TYPE_CHECKING:
    import pymc as pm


@in_turn()
def latent_class(
    data: pd.DataFrame,
    tests: Sequence[str] | None = None,
    population: str | None = None,
    truth: str | None = None,
    site: str | None = None,
    dependence: str = "none",
    *,
    dependent: Sequence[str] | None = None,
    subject: str | None = None,
    test: str | None = None,
    result: str | None = None,
    count: str | None = None,
    positive: Any = None,
    threshold: float | None = None,
    diseased: Any = None,
    prevalence: float | Sequence[float] | None = None,
    priors: Mapping[str, Any] | None = None,
) -> "pm.Model":
    """Build a latent-class model of several tests or readers, none of which is perfect.

    Each subject has the condition or not, and each test has a sensitivity and a specificity. The
    condition is inferred from how the tests agree. That takes three tests, or two in populations of
    different prevalence, or some verified subjects, or informative priors.

    Parameters
    ----------
    data : pandas.DataFrame
        A row for each reading, each subject or each pattern of results. A blank result is missing.
        Left unchanged.
    tests : list, optional
        In a wide table, the tests' columns. Without it, a table that has columns of tests and of
        results is long, and in any other table every spare column is a test.
    population : str, optional
        A column of groups that differ in prevalence, and not in the tests' accuracy.
    truth : str, optional
        A column with the true status of those who were verified, and blank for the others.
    site : str, optional
        The column that tells a subject's sites apart, such as the eyes. Each has its own status.
    dependence : str
        How the tests err together within a class: none, shared (a random effect), by_class (with a
        loading for each class) or covariance (of two tests).
    dependent : list, optional
        The tests that err together, if not all do.
    subject : str, optional
        The column that identifies the subject, if its name does not show it.
    test : str, optional
        In a long table, the column that names the test or reader, if its name does not show it.
    result : str, optional
        In a long table, the column of results, if its name does not show it.
    count : str, optional
        In a table of patterns, the number of subjects with each, if it is not called count or n.
    positive : value or list, optional
        The result that counts as positive, where the coding does not show it.
    threshold : float, optional
        Ratings of this or more count as positive.
    diseased : value or list, optional
        The value of the truth that means diseased, where the coding does not show it.
    prevalence : float or list, optional
        Report predictive values at this prevalence.
    priors : dict, optional
        By parameter, or for one test, as in ``{"sensitivity[stool]": bd.priors.beta(...)}``. Each
        rate is uniform by default.

    Returns
    -------
    pymc.Model
        Not yet fitted. Its params are ``prevalence``, ``sensitivity`` and ``specificity``; any
        ``loading`` or ``covariance_share``, with the diseased first; and with sites,
        ``loading_subject`` and ``sd_disease``.

    References
    ----------
    Hui SL, Walter SD. Estimating the error rates of diagnostic tests. Biometrics 1980;36:167-171.

    Qu Y, Tan M, Kutner MH. Random effects models in latent class analysis for evaluating accuracy
    of diagnostic tests. Biometrics 1996;52:797-810.

    Dendukuri N, Joseph L. Bayesian approaches to modeling the conditional dependence between
    multiple diagnostic tests. Biometrics 2001;57:158-167.

    Examples
    --------
    >>> counts = pd.read_csv("models/tuberculin.csv")
    >>> fit = bd.mle(bd.models.latent_class(counts, population="population"), progressbar=False)
    >>> fit.params["sensitivity"].round(3).tolist()
    [0.966, 0.969]
    """
    options = {k: v for k, v in locals().items() if k not in ("data", "priors")}
    check_choice("dependence", dependence, ["none", "shared", "by_class", "covariance"])
    study = PatternStudy(data, options)

    from ....core.factory import as_model
    from .model import LatentClassModel

    return as_model(ENTRY, LatentClassModel(study, options), priors)


def _tables(model: Any) -> dict[str, Table]:
    from .tables import latent_tables

    return latent_tables(model, ENTRY)


def _figures(view: Any) -> Iterable[Any]:
    from .figures import planned

    return planned(view)


def _text(model: Any, keys: Collection[str]) -> ReportText:
    from .text import report_text

    return report_text(model, keys)


_EXAMPLES = [
    "tuberculin.csv --population population --method mle",
    "counts.csv --prior 'specificity[stool]=Beta(range=[0.9, 1])' --dependence covariance",
]
ENTRY = ModelEntry(
    "latent_class", latent_class, LatentDesign(), _tables, _figures, _text, _EXAMPLES
)
