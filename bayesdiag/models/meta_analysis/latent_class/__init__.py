"""The ``meta_latent_class`` model: a review whose reference standards are imperfect."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...._turns import in_turn
from ....core.entry import ModelEntry
from ....core.tables import Table
from ....core.text import ReportText
from ....errors import check_choice
from .design import ReviewLatentDesign
from .table import read_review

if TYPE_CHECKING:
    import pymc as pm


@in_turn()
def meta_latent_class(
    data: pd.DataFrame,
    reference_test: str | None = None,
    dependence: str = "none",
    study_prevalence: str = "logit_normal",
    *,
    study: str | None = None,
    prevalence: float | Sequence[float] | None = None,
    incomplete: str = "refuse",
    columns: Mapping[str, str] | None = None,
    priors: Mapping[str, Any] | None = None,
) -> "pm.Model":
    """Build a meta-analysis of one test against imperfect reference standards.

    Each study's four counts mix subjects with and without the condition. The test's sensitivity
    and specificity vary between studies as in meta, and each kind of reference has one sensitivity
    and one specificity. The data say little of those two, so give them priors.

    Parameters
    ----------
    data : pandas.DataFrame
        One row for each study, with TP, FN, FP and TN counted against its reference. The subjects
        must not have been chosen by the reference's result. Left unchanged.
    reference_test : str, optional
        The column that names each study's reference, if it is not called reference or, as in
        MetaBayesDTA, reference.cat. With no such column, all studies share one.
    dependence : str
        none, or covariance if the test and its reference err together.
    study_prevalence : str
        logit_normal (about a common mean) or uniform (each study's on its own).
    study : str, optional
        The column that names the studies, if it is not called study or author.
    prevalence : float or list, optional
        Report predictive values and counts per 1,000 at this prevalence.
    incomplete : str
        refuse, or skip to set aside the studies that reported no counts.
    columns : dict, optional
        The column of each count that is not found by its name, such as {"TP": "hits"}.
    priors : dict, optional
        By parameter, or for one reference, as in
        ``{"reference_sensitivity[culture]": bd.priors.beta(range=[0.2, 0.6])}``.

    Returns
    -------
    pymc.Model
        Not yet fitted. Its params are ``mu``, ``sigma`` and ``correlation`` of the test's logits,
        ``reference_sensitivity`` and ``reference_specificity``, any ``mu_prevalence`` and
        ``sigma_prevalence``, and any ``covariance_share``, with the diseased first.

    References
    ----------
    Chu H, Chen S, Louis TA. Random effects models in a meta-analysis of the accuracy of two
    diagnostic tests without a gold standard. Journal of the American Statistical Association
    2009;104:512-523.

    Dendukuri N, Schiller I, Joseph L, Pai M. Bayesian meta-analysis of the accuracy of a test for
    tuberculous pleuritis in the absence of a gold standard reference. Biometrics 2012;68:1285-1293.

    Examples
    --------
    >>> studies = pd.read_csv("models/imperfect-reference-simulated.csv")
    >>> priors = {"reference_sensitivity[culture]": bd.priors.beta(range=[0.5, 0.8])}
    >>> model = bd.models.meta_latent_class(studies, priors=priors)
    >>> model.coords["reference_sensitivity_dim"]
    ('reference=biopsy', 'reference=culture')
    """
    options = {k: v for k, v in locals().items() if k not in ("data", "priors")}
    check_choice("dependence", dependence, ["none", "covariance"])
    check_choice("study_prevalence", study_prevalence, ["logit_normal", "uniform"])
    studies, references = read_review(data, options)

    from ....core.factory import as_model
    from .model import ReviewLatentModel

    return as_model(ENTRY, ReviewLatentModel(studies, references, options), priors)


def _tables(model: Any) -> dict[str, Table]:
    from .tables import review_tables

    return review_tables(ENTRY)


def _figures(view: Any) -> Iterable[Any]:
    from .figures import planned

    return planned(view)


def _text(model: Any, keys: Collection[str]) -> ReportText:
    from .text import report_text

    return report_text(model, keys)


_EXAMPLES = ["studies.csv --prior 'reference_sensitivity=Beta(range=[0.6, 0.9])'"]
ENTRY = ModelEntry(
    "meta_latent_class",
    meta_latent_class,
    ReviewLatentDesign(),
    _tables,
    _figures,
    _text,
    _EXAMPLES,
)
