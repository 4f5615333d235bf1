"""The ``paired`` model: two organs of one subject."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...._turns import in_turn
from ....core.entry import ModelEntry
from ....core.tables import Table
from ....core.text import ReportText
from ....data.reshape.arrange import readings_of
from ....errors import check_choice
from ..design import PairedDesign

if TYPE_CHECKING:
    import pymc as pm


@in_turn()
def paired(
    data: pd.DataFrame,
    formula: str = "result ~ truth",
    subject: str = "subject",
    site: str = "site",
    truth: str | None = "truth",
    reader: str | None = None,
    link: str = "logit",
    rho_by: str | None = None,
    pathology: str | None = None,
    *,
    loading_by: str | None = None,
    positive: Any = None,
    threshold: float | None = None,
    diseased: Any = None,
    prevalence: float | Sequence[float] | None = None,
    wide: Sequence[str] | None = None,
    count: str | None = None,
    reference: pd.DataFrame | None = None,
    form: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> "pm.Model":
    """Build a model of two organs of each subject, such as both eyes (de Leon et al. 2007).

    Each site is positive with probability ``h(x'beta)``, and the two results have correlation
    ``rho``, which stays within Prentice's bounds. Several readers share a normal effect of the
    subject, scaled by ``loading``; several pathologies share another, by ``loading_pathology``.

    Parameters
    ----------
    data : pandas.DataFrame
        One row for each reading, or a wide table. Subjects may have one site. Left unchanged.
    formula : str
        The result's column and the covariates.
    subject : str
        The column that identifies the subject.
    site : str
        The column that says which of a subject's two sites was read.
    truth : str or None
        The column of the reference standard; none for a model of the positive rate alone.
    reader : str, optional
        The column that identifies the reader.
    link : str
        logit or probit.
    rho_by : str, optional
        truth, for one rho each where both, one and neither of the sites are diseased; or a
        column that groups the subjects.
    pathology : str, optional
        The column that says which pathology was looked for.
    loading_by : str, optional
        reader, for one loading for each reader.
    positive : value or list, optional
        The result that counts as positive, where the coding does not show it.
    threshold : float, optional
        Ratings of this or more count as positive.
    diseased : value or list, optional
        The value of the reference standard that means diseased, where the coding does not show it.
    prevalence : float or list, optional
        Report predictive values at this prevalence.
    wide : list, optional
        In a table with a column of results for each reader or site, those columns. Names such as
        reader1 or result_left are found without it.
    count : str, optional
        In a table of patterns, the column that gives the number of subjects with each.
    reference : pandas.DataFrame, optional
        A table of each subject's or site's truth, if that is kept apart from the readings.
    form : str, optional
        graph, for an ordinary PyMC model, which PyMC's own functions can read and change. The
        default is a compiled form of the same model, which is quicker.
    priors : dict, optional
        PyMC distributions by parameter. Print the model to see the defaults.

    Returns
    -------
    pymc.Model
        Not yet fitted. Its params are ``beta``, ``rho`` and any loadings.

    References
    ----------
    de Leon AR, Guo M, Rudnisky CJ, Singh G. A likelihood approach to estimating sensitivity and
    specificity for binocular data: application in ophthalmology. Statistics in Medicine
    2007;26:3300.

    Guo M. A likelihood-based approach to estimating sensitivity and specificity with binocular
    diagnostic data. Master's thesis, University of Calgary, 2005.

    Prentice RL. Correlated binary regression with covariates specific to each binary observation.
    Biometrics 1988;44:1033-1048.

    Examples
    --------
    >>> eyes = pd.read_csv("models/microaneurysms-reader1.csv")
    >>> fit = bd.mle(bd.models.paired(eyes), progressbar=False)
    >>> fit.summary().loc[["sensitivity", "specificity", "rho"], "estimate"].round(3).tolist()
    [0.831, 0.938, 0.116]
    """
    options = {k: v for k, v in locals().items() if k not in ("data", "priors")}
    check_choice("link", link, ["logit", "probit"])
    check_choice("loading_by", loading_by, [None, "reader"])
    readings = readings_of(data, options, two_sites=True)

    from ....core.factory import as_model
    from .model import PairedModel

    return as_model(ENTRY, PairedModel(readings, options), priors)


def _tables(model: Any) -> dict[str, Table]:
    from ..kappa import kappa_tables
    from .efficiency import paired_tables

    return paired_tables(model) | kappa_tables(model)


def _figures(view: Any) -> Iterable[Any]:
    from .figures import planned

    return planned(view)


def _text(model: Any, keys: Collection[str]) -> ReportText:
    from .text import report_text

    return report_text(model, keys)


_EXAMPLES = [
    "eyes.csv --rho-by truth --method mle",
    "eyes.xlsx --sheet Readings --reference-sheet Examination --subject MRN",
]
ENTRY = ModelEntry("paired", paired, PairedDesign(), _tables, _figures, _text, _EXAMPLES)
