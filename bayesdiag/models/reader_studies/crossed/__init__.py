"""The ``readers`` model: crossed subjects and readers."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...._turns import in_turn
from ....core.entry import ModelEntry
from ....core.tables import Table
from ....core.text import ReportText
from ....data.reshape.arrange import readings_of
from ....errors import check_choice
from ..design import ReadersDesign

if TYPE_CHECKING:
    import pymc as pm


@in_turn()
def readers(
    data: pd.DataFrame,
    formula: str = "result ~ truth",
    subject: str = "subject",
    reader: str | None = "reader",
    site: str | None = None,
    truth: str | None = "truth",
    link: str | Mapping[Any, str] | Sequence[str] = "probit",
    nu: float | None = None,
    copula: str | None = None,
    *,
    site_effect: bool = False,
    variance_by: str | None = None,
    interactions: str | bool | Sequence[str] = "auto",
    pathology: str | None = None,
    standalone: str | int | None = None,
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
    """Build a model of readings with crossed subject and reader effects (Jaman 2019).

    A reader calls a site positive when ``x'beta + subject effect + reader effect + interactions +
    residual`` exceeds 0. The effects are normal, the link gives the residual's distribution, and a
    Gaussian copula joins the residuals of all readings of one site. The interactions are those that
    the design calls for (Roe and Metz 1997), and printing the model names them.

    Parameters
    ----------
    data : pandas.DataFrame
        One row for each reading, or a wide table. Readers may skip subjects. Left unchanged.
    formula : str
        The result's column and the covariates, such as result ~ truth * modality.
    subject : str
        The column that identifies the subject.
    reader : str or None
        The column that identifies the reader; none for no reader effect.
    site : str, optional
        The column that says which of a subject's sites (eyes, teeth, vessels) was read.
    truth : str or None
        The column of the reference standard; none for a plain crossed GLMM.
    link : str, dict or list
        probit, logit or t; or one for each reader, by label or in the labels' sorted order.
    nu : float, optional
        The t link's degrees of freedom. Estimated if not given.
    copula : str, optional
        exchangeable, unstructured or independent. The default is exchangeable where subjects
        have several sites, and otherwise independent.
    site_effect : bool
        Use a third normal effect, for the site, in place of the copula (Withanage et al. 2015).
    variance_by : str, optional
        truth, for separate standard deviations, and separate effects of each reader, among the
        non-diseased and the diseased.
    interactions : str, bool or list
        auto, for every random effect that the design calls for, such as a subject's and a reader's
        in each modality; false, for Jaman's (2019); or the names of the parameters to add.
    pathology : str, optional
        The column that says which finding was read, if there are several on the same images.
    standalone : str, optional
        The label, in the readers' column, of an algorithm that is compared with the readers.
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
        Not yet fitted. Its params are ``beta``, ``sd_subject``, ``sd_reader`` and, where the
        model has them, ``rho``, ``sd_site``, ``nu`` and those of the interactions.

    References
    ----------
    Jaman A. Joint modeling of clustered binary data with crossed random effects via the Gaussian
    copula mixed model. Master's thesis, University of Calgary, 2019.

    Roe CA, Metz CE. Variance-component modeling in the analysis of receiver operating
    characteristic index estimates. Academic Radiology 1997;4:587-600.

    Examples
    --------
    >>> table = pd.read_csv("models/readers-simulated.csv")
    >>> model = bd.models.readers(table, link="logit")
    >>> params = {"beta": [-3, 5], "sd_subject": 1.0, "sd_reader": 0.1}
    >>> measures = bd.measures(model, params)
    >>> print(f"{measures['sensitivity']:.4f} {measures['specificity']:.4f}")
    0.8442 0.9305
    """
    options = {k: v for k, v in locals().items() if k not in ("data", "priors")}
    check_choice("copula", copula, [None, "exchangeable", "unstructured", "independent"])
    check_choice("site_effect", site_effect, [False, True])
    check_choice("variance_by", variance_by, [None, *dict.fromkeys(["truth", truth or "truth"])])
    readings = readings_of(data, options, two_sites=False)

    from ....core.factory import as_model
    from .model import CrossedModel

    return as_model(ENTRY, CrossedModel(readings, options), priors)


def _tables(model: Any) -> dict[str, Table]:
    from ..kappa import kappa_tables
    from ..summaries import reading_tables

    return reading_tables(model) | kappa_tables(model)


def _figures(view: Any) -> Iterable[Any]:
    from ..figures import planned

    return planned(view)


def _text(model: Any, keys: Collection[str]) -> ReportText:
    from .text import report_text

    return report_text(model, keys)


_EXAMPLES = [
    'ratings.csv --formula "rating ~ truth * modality" --threshold 3',
    'wide.xlsx --wide "Dr Ames,Dr Bose,Dr Cruz" --report report.html',
]
ENTRY = ModelEntry(
    "readers",
    readers,
    ReadersDesign(),
    _tables,
    _figures,
    _text,
    _EXAMPLES,
    former_defaults={"interactions": False},
)
