"""The ``meta_thresholds`` model: a row of counts for each study and threshold."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...._turns import in_turn
from ....core.entry import ModelEntry
from ..normal_effects import on_first_use
from .design import ThresholdsDesign

if TYPE_CHECKING:
    import pymc as pm


@in_turn()
def meta_thresholds(
    data: pd.DataFrame,
    threshold: str = "threshold",
    structure: str = "full",
    transform: str = "log",
    direction: str = "high",
    at: float | Sequence[float] | None = None,
    *,
    weight: float = 0.5,
    centre: float | None = None,
    study: str | None = None,
    prevalence: float | Sequence[float] | None = None,
    incomplete: str = "refuse",
    columns: Mapping[str, str] | None = None,
    form: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> "pm.Model":
    """Build a meta-analysis of a test that studies report at many thresholds.

    In each study and group the transformed marker is logistic, with a location and a scale that
    vary between studies. The numbers of subjects between a study's thresholds are multinomial.
    Studies may report any thresholds, and as few as one.

    Parameters
    ----------
    data : pandas.DataFrame
        One row for each study and threshold, with the counts TP, FN, FP and TN. Left unchanged.
    threshold : str
        The column of thresholds, if it is not called threshold, cutoff or cutpoint.
    structure : str
        full (locations and scales vary, with any correlations), independent (with none), or
        location (only the two locations vary, and are correlated).
    transform : str
        What makes the marker logistic: log, boxcox (with its power estimated) or identity.
    direction : str
        high, if results at or above a threshold are positive; low, if those at or below it are.
    at : float or list, optional
        The thresholds at which to give results. By default, the one that most studies report.
    weight : float
        The optimal threshold maximises weight * sensitivity + (1 - weight) * specificity.
    centre : float, optional
        The threshold at which mu is defined and has its prior. By default, the studies' median.
    study : str, optional
        The column that names the studies, if it is not called study or author.
    prevalence : float or list, optional
        Report predictive values and counts per 1,000 at this prevalence.
    incomplete : str
        refuse, or skip to set aside the counts and thresholds that a study did not report.
    columns : dict, optional
        The column of each count that is not found by its name, such as {"TP": "hits"}.
    form : str, optional
        graph, for an ordinary PyMC model, which PyMC's own functions can read and change. The
        default is a compiled form of the same model, which is quicker.
    priors : dict, optional
        PyMC distributions by parameter. Print the model to see the defaults.

    Returns
    -------
    pymc.Model
        Not yet fitted. Its params are ``mu`` (logit sensitivity and specificity at the centre),
        ``log_scale``, their standard deviations ``sigma`` and ``sigma_scale``, the correlations
        ``rho``, and any ``power``.

    References
    ----------
    Hoyer A, Hirt S, Kuss O (2018). Meta-analysis of full ROC curves using bivariate time-to-event
    models for interval-censored data. Research Synthesis Methods 9:62-72.

    Jones HE, Gatsonis CA, Trikalinos TA, Welton NJ, Ades AE (2019). Quantifying how diagnostic
    test accuracy depends on threshold in a meta-analysis. Statistics in Medicine 38:4789-4803.

    Examples
    --------
    >>> model = bd.models.meta_thresholds(pd.read_csv("models/thresholds-simulated.csv"), at=30)
    >>> [variable.name for variable in model.free_RVs][:4]
    ['mu', 'log_scale', 'sigma_scale', 'sigma']
    """
    options = {k: v for k, v in locals().items() if k not in ("data", "priors")}

    from ....core.factory import as_model
    from .model import ThresholdsModel

    return as_model(ENTRY, ThresholdsModel(data, options), priors)


def _output() -> Any:
    from . import output

    return output


ENTRY = ModelEntry(
    "meta_thresholds",
    meta_thresholds,
    ThresholdsDesign(),
    **on_first_use(_output),
    examples=["cutoffs.csv --at 25,50 --prevalence 0.1"],
)
