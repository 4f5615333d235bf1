"""The ``meta_hsroc`` model: summary ROC curves that depend on covariates."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...._turns import in_turn
from ....core.entry import ModelEntry
from ..design import MetaDesign
from ..normal_effects import on_first_use

if TYPE_CHECKING:
    import pymc as pm


@in_turn()
def meta_hsroc(
    data: pd.DataFrame,
    accuracy: str = "~ 1",
    threshold: str = "~ 1",
    shape: str = "~ 1",
    *,
    at_specificity: float | Sequence[float] | None = None,
    structure: str = "full",
    within_study: str = "auto",
    at: Mapping[str, Any] | None = None,
    study: str | None = None,
    prevalence: float | Sequence[float] | None = None,
    incomplete: str = "refuse",
    columns: Mapping[str, str] | None = None,
    priors: Mapping[str, Any] | None = None,
) -> "pm.Model":
    """Build a hierarchical summary ROC model, which compares curves across thresholds.

    A study has logit sensitivity (theta + alpha / 2) exp(-beta / 2), and logit specificity
    (alpha / 2 - theta) exp(beta / 2). Its accuracy alpha and threshold theta are normal and
    independent, and the shape beta has no random effect. Each of the three has a formula.

    Parameters
    ----------
    data : pandas.DataFrame
        One row for each study, or for each of its tests, with the counts TP, FN, FP and TN. Left
        unchanged.
    accuracy : str
        Covariates that move the curve towards the corner, such as "~ method".
    threshold : str
        Covariates that move studies along the curve. A higher theta gives more positive results.
    shape : str
        Covariates of the curve's asymmetry, or "~ 0" for a symmetric curve.
    at_specificity : float or list, optional
        Report each curve's sensitivity at this specificity.
    structure : str
        full, or for few studies fixed_accuracy or fixed_threshold, which is then alike in all.
    within_study : str
        anova (a study's rows share its effects, and each has its own too) or independent. auto is
        anova if a study recurs across the levels of a factor, and otherwise independent.
    at : dict, optional
        Values of covariates at which to give results, such as {"age": [40, 60]}.
    study : str, optional
        The column that names the studies, if it is not called study or author.
    prevalence : float or list, optional
        Report predictive values and counts per 1,000 at this prevalence.
    incomplete : str
        refuse, or skip to set aside the counts and covariates that a study did not report.
    columns : dict, optional
        The column of each count that is not found by its name, such as {"TP": "hits"}.
    priors : dict, optional
        PyMC distributions by parameter. Print the model to see the defaults.

    Returns
    -------
    pymc.Model
        Not yet fitted. Its params are the coefficients ``accuracy``, ``threshold`` and ``shape``,
        and ``sigma``, the standard deviations of the first two. ANOVA adds ``sigma_within``.

    References
    ----------
    Rutter CM, Gatsonis CA (2001). A hierarchical regression approach to meta-analysis of
    diagnostic test accuracy evaluations. Statistics in Medicine 20:2865-2884.

    Examples
    --------
    >>> studies = pd.read_csv("models/thrombosis.csv")
    >>> model = bd.models.meta_hsroc(studies, "~ patients", "~ patients", at_specificity=0.95)
    >>> [variable.name for variable in model.free_RVs]
    ['accuracy', 'threshold', 'shape', 'sigma', 'study_z']
    """
    options = {k: v for k, v in locals().items() if k not in ("data", "priors")}

    from ....core.factory import as_model
    from .model import HsrocModel

    return as_model(ENTRY, HsrocModel(data, options), priors)


def _output() -> Any:
    from . import output

    return output


ENTRY = ModelEntry(
    "meta_hsroc",
    meta_hsroc,
    MetaDesign(),
    **on_first_use(_output),
    examples=['studies.csv --accuracy "~ method" --threshold "~ method" --at-specificity 0.9'],
)
