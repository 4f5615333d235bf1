"""The ``meta_non_evaluable`` model: results that were neither positive nor negative."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...._turns import in_turn
from ....core.entry import ModelEntry
from ..normal_effects import on_first_use
from .design import NonEvaluableDesign

if TYPE_CHECKING:
    import pymc as pm


@in_turn()
def meta_non_evaluable(
    data: pd.DataFrame,
    structure: str = "quadrivariate",
    *,
    study: str | None = None,
    prevalence: float | Sequence[float] | None = None,
    incomplete: str = "refuse",
    columns: Mapping[str, str] | None = None,
    priors: Mapping[str, Any] | None = None,
) -> "pm.Model":
    """Build a meta-analysis of a test whose results can be non-evaluable, or of prevalence too.

    The quadrivariate model gives sensitivity and specificity among the evaluable and by intention
    to diagnose, and the non-evaluable rates. The trivariate model gives them among the evaluable,
    with the prevalence and the predictive values there.

    Parameters
    ----------
    data : pandas.DataFrame
        One row for each study, with the counts TP, FN, FP and TN, and the numbers of non-evaluable
        subjects who were diseased (NEP) and who were not (NEN). The trivariate model can do
        without those two. Left unchanged.
    structure : str
        quadrivariate (each group is trinomial, given its size) or trivariate (the groups' sizes are
        modelled, and non-evaluable results are missing at random given disease).
    study : str, optional
        The column that names the studies, if it is not called study or author.
    prevalence : float or list, optional
        Report predictive values and counts per 1,000 at this prevalence.
    incomplete : str
        refuse, or skip to set aside the counts that a study did not report.
    columns : dict, optional
        The column of each count that is not found by its name, such as {"NEP": "unclear_cases"}.
    priors : dict, optional
        PyMC distributions by parameter. Print the model to see the defaults.

    Returns
    -------
    pymc.Model
        Not yet fitted. Its params are the means ``mu``, standard deviations ``sigma`` and
        correlations ``rho`` of logit sensitivity and specificity among the evaluable, then of
        log(NEP / FN) and log(NEN / FP), or else of logit prevalence.

    References
    ----------
    Ma X, Suri MFK, Chu H (2014). A trivariate meta-analysis of diagnostic studies accounting for
    prevalence and non-evaluable subjects: re-evaluation of the meta-analysis of coronary CT
    angiography studies. BMC Medical Research Methodology 14:128.

    Nikoloulopoulos AK (2020). A multinomial quadrivariate D-vine copula mixed model for
    meta-analysis of diagnostic studies in the presence of non-evaluable subjects. Statistical
    Methods in Medical Research 29:2988-3005.

    Examples
    --------
    >>> model = bd.models.meta_non_evaluable(pd.read_csv("models/non-evaluable-simulated.csv"))
    >>> model.coords["mu_dim"]
    ('sensitivity', 'specificity', 'NEP/FN', 'NEN/FP')
    """
    options = {k: v for k, v in locals().items() if k not in ("data", "priors")}

    from ....core.factory import as_model
    from .model import model_of

    return as_model(ENTRY, model_of(data, options), priors)


def _output() -> Any:
    from . import output

    return output


ENTRY = ModelEntry(
    "meta_non_evaluable",
    meta_non_evaluable,
    NonEvaluableDesign(),
    **on_first_use(_output),
    examples=["studies.csv --prevalence 0.2", "studies.csv --structure trivariate"],
)
