"""The ``meta`` and ``meta_two_tests`` models: one row of counts for each study."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..._turns import in_turn
from ...core.entry import ModelEntry
from ...core.tables import Table
from ...core.text import ReportText
from ...data.study_counts import ONE_TEST, TWO_TESTS, Studies
from ...errors import DataError
from .design import MetaDesign

if TYPE_CHECKING:
    import pymc as pm


@in_turn()
def meta(
    data: pd.DataFrame,
    formula: str = "~ 1",
    margins: str = "normal",
    copula: str = "normal",
    *,
    study: str | None = None,
    prevalence: float | Sequence[float] | None = None,
    within_study: str = "auto",
    variance_by: str | None = None,
    structure: str = "full",
    at: Mapping[str, Any] | None = None,
    incomplete: str = "refuse",
    columns: Mapping[str, str] | None = None,
    form: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> "pm.Model":
    """Build a meta-analysis of sensitivity and specificity, of one test or of several.

    Each study's true positives and true negatives are binomial. Its sensitivity and specificity
    vary about ``expit(mu @ x)``, and a copula with Kendall's ``tau`` joins them. The defaults give
    the bivariate model that Cochrane reviews use. Where a study has a row for each of several
    tests, as under ``"~ test"``, its rows share its effects.

    Parameters
    ----------
    data : pandas.DataFrame
        One row for each study, or for each of its tests, with the counts TP, FN, FP and TN in any
        order. Left unchanged.
    formula : str
        Covariates of both sensitivity and specificity, such as "~ setting + year".
    margins : str
        normal (logits with standard deviations sigma) or beta (rates with dispersions gamma).
    copula : str
        normal, frank, clayton, clayton90, clayton180 or clayton270; or clayton0/90, clayton0/270,
        clayton180/90 or clayton180/270, which pick the rotation by the sign of tau.
    study : str, optional
        The column that names the studies, if it is not called study or author.
    prevalence : float or list, optional
        Report predictive values and counts per 1,000 at this prevalence.
    within_study : str
        How a study's rows are linked: anova (they share its effects, and each has its own too),
        shared (they have none of their own), unstructured (any covariance, for two or three tests)
        or independent. auto is anova if a study recurs across the levels of a factor of the
        formula, and otherwise independent.
    variance_by : str, optional
        A column whose levels each have their own spreads.
    structure : str
        full, or for few studies uncorrelated, fixed_sensitivity, fixed_specificity or fixed. A
        fixed rate is the same in every study.
    at : dict, optional
        Values of covariates at which to give results, such as {"threshold": [10, 20]}.
    incomplete : str
        refuse, or skip to set aside the counts and covariates that a study did not report.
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
        Not yet fitted. Its params are ``mu`` (a row of terms for logit sensitivity, and one for
        logit specificity), ``sigma`` or ``gamma``, and ``tau``. The ANOVA model adds
        ``sigma_within``, and the unstructured one has ``rho`` in place of ``tau``.

    References
    ----------
    Chu H, Cole SR (2006). Bivariate meta-analysis of sensitivity and specificity with sparse data:
    a generalized linear mixed model approach. Journal of Clinical Epidemiology 59:1331-1332.

    Nikoloulopoulos AK (2015). A mixed effect model for bivariate meta-analysis of diagnostic test
    accuracy studies using a copula representation of the random effects distribution. Statistics
    in Medicine 34:3842-3865.

    Nyaga VN, Aerts M, Arbyn M (2018). ANOVA model for network meta-analysis of diagnostic test
    accuracy data. Statistical Methods in Medical Research 27:1766-1784.

    Examples
    --------
    >>> model = bd.models.meta(pd.read_csv("models/thrombosis.csv"))
    >>> fit = bd.mle(model)
    >>> fit.summary().loc[["sensitivity", "specificity"], "estimate"].round(2).tolist()
    [0.76, 0.97]
    """
    options = {k: v for k, v in locals().items() if k not in ("data", "priors")}

    from ...core.factory import as_model
    from .mixed.choice import one_test_model

    return as_model(ONE_TEST_ENTRY, one_test_model(data, options), priors)


@in_turn()
def meta_two_tests(
    data: pd.DataFrame,
    margins: str = "normal",
    copula: str | Sequence[str] = "normal",
    order: Sequence[str] | None = None,
    sticks: Sequence[str] | None = None,
    *,
    study: str | None = None,
    prevalence: float | Sequence[float] | None = None,
    incomplete: str = "refuse",
    columns: Mapping[str, str] | None = None,
    form: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> "pm.Model":
    """Build a meta-analysis of two tests that were given to the same subjects.

    Each study has one multinomial for its diseased subjects and one for the others. Six of their
    cell probabilities vary about ``pi``, joined by a chain of five copulas (Nikoloulopoulos's
    truncated D-vine) or by a full correlation matrix (the GLMM of Trikalinos et al. 2014).

    Parameters
    ----------
    data : pandas.DataFrame
        One row for each study, with the counts D00, D01, D10, D11 (diseased) and N00, N01, N10,
        N11 (not diseased). The first digit is test A's result, and 1 is positive. Left unchanged.
    margins : str
        normal (multinomial logits with standard deviations sigma) or beta (stick-breaking, with
        dispersions gamma).
    copula : str or list
        Any copula that meta takes, or five, one for each pair of neighbours in the order; or
        unstructured, for the multinomial GLMM.
    order : list, optional
        The chain, if not D10, D01, D11, N10, N01, N11.
    sticks : list, optional
        For beta margins, the order in which cells break the stick, if not 10, 01, 11.
    study : str, optional
        The column that names the studies, if it is not called study or author.
    prevalence : float or list, optional
        Report predictive values and counts per 1,000 at this prevalence.
    incomplete : str
        refuse, or skip to set aside the counts and covariates that a study did not report.
    columns : dict, optional
        The column of each count that is not found by its name, such as {"D11": "hits"}.
    form : str, optional
        graph, for an ordinary PyMC model, which PyMC's own functions can read and change. The
        default is a compiled form of the same model, which is quicker.
    priors : dict, optional
        PyMC distributions by parameter. Print the model to see the defaults.

    Returns
    -------
    pymc.Model
        Not yet fitted. Its params are ``pi`` and ``sigma`` or ``gamma``, always in the default
        order, and ``tau`` along the chain (``rho``, the 15 correlations, if unstructured).

    References
    ----------
    Nikoloulopoulos AK (2020). A multinomial truncated D-vine copula mixed model for the joint
    meta-analysis of multiple diagnostic tests. Preprint.

    Trikalinos TA, Hoaglin DC, Small KM, Terrin N, Schmid CH (2014). Methods for the joint
    meta-analysis of multiple tests. Research Synthesis Methods 5:294-312.

    Examples
    --------
    >>> studies = pd.read_csv("models/two-markers-simulated.csv")
    >>> model = bd.models.meta_two_tests(studies, margins="beta", copula="frank")
    >>> sorted(variable.name for variable in model.free_RVs)
    ['gamma', 'pi_logit', 'study_z', 'tau']
    """
    options = {k: v for k, v in locals().items() if k not in ("data", "priors")}
    studies = Studies(data, TWO_TESTS, study, incomplete=incomplete, columns=columns)
    if len(studies.groups) == 1:
        raise DataError(
            f"The table has {studies.groups[0]} subjects only, but this model needs both groups. "
            "Check the counts, or give meta a row for each test, with the formula '~ test'."
        )

    from ...core.factory import as_model
    from .parameters import TwoTestsSpace
    from .two_tests import TwoTestsModel
    from .vine import CELLS, Vine

    space = TwoTestsSpace(studies, Vine(CELLS, margins, copula, order, sticks))
    return as_model(TWO_TESTS_ENTRY, TwoTestsModel(space, options), priors)


def _one_test_tables(model: Any) -> dict[str, Table]:
    from .tables import one_test_tables

    return one_test_tables(model, ONE_TEST_ENTRY)


def _two_tests_tables(model: Any) -> dict[str, Table]:
    from .tables import two_tests_tables

    return two_tests_tables(model)


def _one_test_figures(view: Any) -> Iterable[Any]:
    from .figures import one_test_figures

    return one_test_figures(view)


def _two_tests_figures(view: Any) -> Iterable[Any]:
    from .figures import two_tests_figures

    return two_tests_figures(view)


def _text(model: Any, keys: Collection[str]) -> ReportText:
    from .text.meta import report_text

    return report_text(model, keys)


ONE_TEST_ENTRY = ModelEntry(
    "meta",
    meta,
    MetaDesign(ONE_TEST),
    _one_test_tables,
    _one_test_figures,
    _text,
    examples=['studies.csv --formula "~ setting" --prevalence 0.1'],
    former_defaults={"within_study": "independent"},
)
TWO_TESTS_ENTRY = ModelEntry(
    "meta_two_tests",
    meta_two_tests,
    MetaDesign(TWO_TESTS),
    _two_tests_tables,
    _two_tests_figures,
    _text,
    examples=["two-tests.csv --margins beta --copula frank --method mle"],
)
