"""What is done with finished fits."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from ..errors import DataError
from ..fit import Fit, result_of
from ..postfit.compare import rank_fits
from ..postfit.lr_test import NO_LOGLIK, likelihood_ratio_test
from ..postfit.predictive import check_predictions


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit that ``Fit.save`` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path
        A file of this release or of any earlier one.

    Returns
    -------
    Fit

    Examples
    --------
    >>> fit = bd.mle(bd.models.meta(bd.read_table("models/thrombosis.csv")), ci_kind="wald")
    >>> fit.save(tmp_path / "fit.nc")
    >>> bd.load(tmp_path / "fit.nc").loglik == fit.loglik
    True
    """
    from ..storage.netcdf import read_fit

    return Fit(read_fit(path))


def compare(fits: Mapping[str, Fit] | Sequence[Fit], *, progressbar: bool = True) -> pd.DataFrame:
    """Rank fits of the same data, best first.

    Posteriors are ranked by ``elpd``, the expected log density of a new study or subject, by
    PSIS-LOO with its own effects integrated out. A difference within two ``se_diff`` is no
    evidence. ``unreliable`` counts the units whose Pareto k is too high, and ``fit.table("loo")``
    names them. Maximum likelihood fits are ranked by AIC, and each is tested against the largest
    of the others that it contains.

    Parameters
    ----------
    fits : dict of Fit by name, or list of Fit
        All posteriors, or all by ``mle`` and ``clone``.
    progressbar : bool
        Show progress in a terminal or notebook.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, best first.

    References
    ----------
    Vehtari A, Gelman A, Gabry J. Practical Bayesian model evaluation using leave-one-out cross-
    validation and WAIC. Statistics and Computing 2017;27:1413-1432.

    Examples
    --------
    >>> data = bd.read_table("models/thrombosis.csv")
    >>> small = bd.mle(bd.models.meta(data), ci_kind="wald")
    >>> large = bd.mle(bd.models.meta(data, "~ patients"), ci_kind="wald")
    >>> bd.compare({"small": small, "large": large}).loc["large", "against"]
    'small'
    """
    if isinstance(fits, list | tuple):
        fits = {f"fit {i}": fit for i, fit in enumerate(fits, 1)}
    if (
        not isinstance(fits, Mapping)
        or len(fits) < 2
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise DataError("bd.compare takes two or more fits, as in {'normal': fit1, 'beta': fit2}.")
    return rank_fits({name: result_of(fit) for name, fit in fits.items()}, progressbar)


def lr_test(null: Fit, alternative: Fit, *, on_boundary: int | None = None) -> pd.Series:
    """Test a maximum likelihood fit against a larger one that contains it.

    A variance that the null model lacks is 0 there, on the boundary of its range. The statistic
    is then an equal mixture of chi-squared distributions with ``df`` and ``df - 1`` degrees of
    freedom (Self and Liang 1987). That is exact in large samples for one such parameter, and
    conservative for several. You must see to it that the models are nested.

    A factor in a ``readers`` formula brings random effects with it. The null model is refitted
    with those, so that only the factor's coefficients are tested, and ``method`` says so.

    Parameters
    ----------
    null, alternative : Fit
        Fits of the same readings, by ``mle`` or ``clone``.
    on_boundary : int, optional
        How many of the added parameters are on a bound under the null model. By default, those
        that it lacks and that cannot be negative. Giving it also vouches that the fits are nested.

    Returns
    -------
    pandas.Series
        The ``statistic``, ``df``, ``p_value`` and ``method``.

    References
    ----------
    Self SG, Liang KY. Asymptotic properties of maximum likelihood estimators and likelihood ratio
    tests under nonstandard conditions. Journal of the American Statistical Association
    1987;82:605-610.

    Examples
    --------
    >>> data = bd.read_table("models/thrombosis.csv")
    >>> small = bd.mle(bd.models.meta(data), ci_kind="wald")
    >>> large = bd.mle(bd.models.meta(data, "~ patients"), ci_kind="wald")
    >>> bd.lr_test(small, large)["method"]
    'chi-squared'
    """
    if not isinstance(null, Fit) or not isinstance(alternative, Fit):
        raise DataError(NO_LOGLIK)
    return likelihood_ratio_test(result_of(null), result_of(alternative), on_boundary)


def predictive_check(
    source: Any,
    *,
    prior: bool = False,
    draws: int | None = None,
    seed: int = 0,
    ci_prob: float = 0.95,
) -> pd.DataFrame:
    """Compare statistics of the data with those of simulated tables of the same design.

    Each row has the ``observed`` value, the simulated median (``expected``) and range, and the
    ``percentile`` of the observed value among the simulated ones, ties counting half. One near 0
    or 100 shows a feature that the model misses. Subjects and studies are drawn afresh.

    Parameters
    ----------
    source : Fit or pymc.Model
        A posterior gives the posterior check, with the same readers. Any other fit simulates at
        its estimates. A model from ``bayesdiag.models`` gives the prior check.
    prior : bool
        For a posterior, check its prior instead.
    draws : int, optional
        The number of simulated tables: 500, or fewer (down to 200) for a large table.
    seed : int
        The same seed gives the same tables.
    ci_prob : float
        The probability of the range.

    Returns
    -------
    pandas.DataFrame
        A row for each statistic.

    Examples
    --------
    >>> fit = bd.mle(bd.models.meta(bd.read_table("models/thrombosis.csv")), ci_kind="wald")
    >>> list(bd.predictive_check(fit, draws=100))
    ['observed', 'expected', 'lower', 'upper', 'percentile']
    """
    source = result_of(source) if isinstance(source, Fit) else source
    return check_predictions(source, prior, draws, seed, ci_prob)


def export(tables: Any, path: str | PathLike[str]) -> None:
    """Write tables to a file whose name ends in .csv, .xlsx, .docx, .md or .tex; or a figure.

    CSV and XLSX keep every digit; Word, Markdown and LaTeX round as a report does. A figure's file
    ends in .svg, .pdf, .png, .tiff or .eps. A failure leaves any old file whole.

    Parameters
    ----------
    tables : Fit, pandas.DataFrame, dict of DataFrames by title, or Matplotlib figure
        A fit gives the tables of its report; as CSV, which holds one table, its summary.
    path : str or path
        The file.

    Examples
    --------
    >>> fit = bd.mle(bd.models.meta(bd.read_table("models/thrombosis.csv")), ci_kind="wald")
    >>> bd.export(fit.summary(), tmp_path / "summary.md")
    >>> "sensitivity" in (tmp_path / "summary.md").read_text("utf-8")
    True
    """
    if hasattr(type(tables), "savefig"):
        from ..report.formats.write import write_figure

        write_figure(tables, path)
    else:
        from ..report.export import write_tables

        write_tables(result_of(tables) if isinstance(tables, Fit) else tables, path)
