"""The ``roc`` model: ROC curves and their areas, from readers' ratings."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...._turns import in_turn
from ....core.entry import ModelEntry
from ....core.tables import Table
from ....core.text import ReportText
from ....data.reshape.arrange import ratings_of
from .design import RocDesign

if TYPE_CHECKING:
    import pymc as pm


@in_turn()
def roc(
    data: pd.DataFrame,
    rating: str = "rating",
    subject: str = "subject",
    reader: str | None = "reader",
    site: str | None = None,
    truth: str = "truth",
    modality: str | None = "modality",
    standalone: str | int | None = None,
    *,
    categories: Sequence[Any] | None = None,
    bins: int | Mapping[str, Sequence[float]] | None = None,
    at_specificity: float | Sequence[float] = 0.8,
    at_sensitivity: float | Sequence[float] = 0.8,
    diseased: Any = None,
    wide: Sequence[str] | None = None,
    count: str | None = None,
    reference: pd.DataFrame | None = None,
    priors: Mapping[str, Any] | None = None,
) -> "pm.Model":
    """Build a model of ROC curves and their areas, from ordinal ratings or continuous scores.

    Each reader has a binormal curve in each modality, with an area, a spread among the diseased and
    thresholds that vary about the modality's. Ratings of one subject are correlated by every
    source that the design shows (Roe and Metz 1997), and printing the model names them.

    Parameters
    ----------
    data : pandas.DataFrame
        One row for each rating, or a wide table. Readers may skip subjects. Left unchanged.
    rating : str
        The column of ratings or scores. Higher means more suspicious.
    subject : str
        The column that identifies the subject.
    reader : str or None
        The column that identifies the reader, if the table has one.
    site : str, optional
        The column that says which of a subject's sites (eyes, lesions, vessels) was rated.
    truth : str
        The column of the reference standard.
    modality : str or None
        The column that says which test or modality was read, if the table has one.
    standalone : str, optional
        The label, in the readers' column, of an algorithm that is compared with the readers. Its
        scores may be on another scale.
    categories : list, optional
        The ratings, from the least suspicious to the most. Needed if they are words.
    bins : int or dict, optional
        The most categories to make of the scores. By default up to 12 different values are kept,
        and more are put in 8 bins. Or by modality, the scores at which new bins start.
    at_specificity : float or list
        Report the sensitivity at this specificity, and the partial AUC from it up to 1.
    at_sensitivity : float or list
        Report the specificity at this sensitivity.
    diseased : value or list, optional
        The value of the reference standard that means diseased, where the coding does not show it.
    wide : list, optional
        In a table with a column of ratings for each reader, those columns. Names such as reader1
        or rating_left are found without it.
    count : str, optional
        In a table of patterns, the column that gives the number of subjects with each.
    reference : pandas.DataFrame, optional
        A table of each subject's or site's truth, if that is kept apart from the ratings.
    priors : dict, optional
        PyMC distributions by parameter. Print the model to see the defaults.

    Returns
    -------
    pymc.Model
        Not yet fitted. Its params are ``probit_auc``, ``log_sd_ratio``, ``threshold``, ``log_gap``
        and, where the design has them, ``sd_reader``, ``sd_reader_modality`` and ``share``.

    References
    ----------
    Roe CA, Metz CE. Variance-component modeling in the analysis of receiver operating
    characteristic index estimates. Academic Radiology 1997;4:587-600.

    Examples
    --------
    >>> model = bd.models.roc(bd.read_table("models/ratings-simulated.csv"), standalone="AI")
    >>> summary = bd.empirical(model).summary()
    >>> print(f"{summary.loc['auc[modality=with AI]', 'estimate']:.3f}")
    0.888
    """
    options = {k: v for k, v in locals().items() if k not in ("data", "priors")}
    ratings = ratings_of(data, options)

    from ....core.factory import as_model
    from .model import RocModel

    return as_model(ENTRY, RocModel(ratings, options), priors)


def _tables(model: Any) -> dict[str, Table]:
    from .tables import roc_tables

    return roc_tables(model)


def _figures(view: Any) -> Iterable[Any]:
    from .figures import planned

    return planned(view)


def _text(model: Any, keys: Collection[str]) -> ReportText:
    from .text import report_text

    return report_text(model, keys)


_EXAMPLES = [
    "ratings.csv --standalone AI --report report.html",
    "ratings.csv --method empirical",
    "scores.xlsx --rating score --at-specificity 0.9 --table curves",
]
ENTRY = ModelEntry("roc", roc, RocDesign(), _tables, _figures, _text, _EXAMPLES)
