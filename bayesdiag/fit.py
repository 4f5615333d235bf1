"""A fit as users hold it."""

from os import PathLike
from typing import Any

import pandas as pd

from ._turns import computing
from .errors import DataError, check_probability
from .inference.result import Result
from .postfit.idata import to_idata
from .postfit.tables import compute_table
from .report.console import as_html, as_text


def _of_result(name: str) -> Any:
    return property(
        lambda fit: getattr(fit._result, name), lambda fit, value: setattr(fit._result, name, value)
    )


class Fit:
    """A fitted model. Engines make these, and ``bayesdiag.load`` reads one back.

    Attributes
    ----------
    method : str
        "bayes", "mle", "clone", "pairwise" or "empirical".
    params : dict
        The estimates, as ``log_likelihood``, ``simulate`` and ``measures`` take them.
    loglik : float or None
        The log-likelihood at a maximum likelihood estimate.
    warnings : list of str
        Reasons for doubt, each with what to do next. Each also has a ``kind``, such as "boundary".
    diagnostics : dict
        The numbers behind the engine's checks, and whether it "converged".
    settings : dict
        The engine's arguments, with the seed that it used.
    versions : dict
        The versions of the libraries that made the fit.
    tables : dict of pandas.DataFrame
        Further results, such as "covariance", "efficiency" and "cloning".
    """

    method: str = _of_result("method")
    params: dict[str, Any] = _of_result("params")
    loglik: float | None = _of_result("loglik")
    warnings: list[str] = _of_result("warnings")
    diagnostics: dict[str, Any] = _of_result("diagnostics")
    settings: dict[str, Any] = _of_result("settings")
    versions: dict[str, str] = _of_result("versions")
    tables: dict[str, pd.DataFrame] = _of_result("tables")

    def __init__(self, result: Result) -> None:
        self._result = result

    def summary(self, ci_prob: float = 0.95, ci_kind: str | None = None) -> pd.DataFrame:
        """A row for each parameter and measure: ``estimate``, ``se``, ``lower``, ``upper``, ...

        For a posterior the estimate is the median and ``se`` the standard deviation.

        Parameters
        ----------
        ci_prob : float
            The intervals' probability.
        ci_kind : str, optional
            For a posterior, "eti" (equal-tailed, the default) or "hdi" (highest density).
            For ``empirical``, "score" (the default) or "wald". Otherwise "wald", "profile" or
            "bootstrap"; the default is what the engine chose.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> fit = bd.mle(bd.models.meta(bd.read_table("models/thrombosis.csv")), ci_kind="wald")
        >>> list(fit.summary(0.9))
        ['estimate', 'se', 'lower', 'upper', 'interval', 'verdict']
        """
        return self._result.summary(ci_prob, ci_kind)

    def test(
        self,
        name: str,
        target: float | None = None,
        alternative: str = "greater",
        *,
        margin: float | None = None,
    ) -> pd.Series:
        """Test a row of the summary against a target, as in ``fit.test("sensitivity", 0.8)``.

        A posterior gives the ``probability`` of the alternative ("greater" or "less"). Other
        fits give a ``p_value``, also "two-sided", and name their method. A standard
        deviation or loading is tested against 0 by the boundary likelihood-ratio test.

        Parameters
        ----------
        name : str
            A row of the summary.
        target : float
            Its value under the null hypothesis.
        alternative : str
            "greater", "less" or "two-sided".
        margin : float, optional
            In place of a target, for a difference such as B - A: test that B is non-inferior, that
            is, that the difference exceeds -margin. With "less", test that A is. The result adds
            the 95% interval's ``limit``, and by that ``non_inferior``, at the one-sided 2.5% level.

        Returns
        -------
        pandas.Series

        Examples
        --------
        >>> fit = bd.mle(bd.models.meta(bd.read_table("models/thrombosis.csv")), ci_kind="wald")
        >>> fit.test("specificity", 0.8)["p_value"] < 0.001
        True
        >>> fit = bd.empirical(bd.models.readers(bd.read_table("models/readers-simulated.csv")))
        >>> difference = fit.summary().filter(like="sensitivity_difference", axis=0).index[0]
        >>> fit.test(difference, margin=0.3)["non_inferior"]
        True
        """
        if margin is not None and target is None:
            return self._result.non_inferiority(name, margin, alternative)
        if target is None or margin is not None:
            raise DataError("Give fit.test either a target, such as 0.8, or a margin=, not both.")
        return self._result.test(name, target, alternative)

    def table(self, name: str, ci_prob: float = 0.95) -> pd.DataFrame:
        """One of ``tables``, or a table that is computed only when it is asked for.

        Every figure's numbers are such a table, and an unknown name lists those on offer.

        Parameters
        ----------
        name : str
            The table's name.
        ci_prob : float
            The probability of its intervals and regions.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> fit = bd.mle(bd.models.meta(bd.read_table("models/thrombosis.csv")), ci_kind="wald")
        >>> list(fit.table("prediction").index)
        ['sensitivity', 'specificity']
        """
        check_probability("ci_prob", ci_prob)
        return compute_table(self._result, name, ci_prob)

    def agreement(
        self,
        at: Any = None,
        *,
        replicates: float | None = None,
        ci_prob: float = 0.95,
        ci_kind: str | None = None,
    ) -> pd.DataFrame:
        """For ``mglmm``: the intra, inter and total correlation coefficients.

        Parameters
        ----------
        at : pandas.DataFrame or dict, optional
            The covariates of one subject's visits, for the coefficients given those. The default
            is the overall coefficients, as in the summary.
        replicates : float, optional
            The number of readings that the overall inter coefficient averages, if not the table's.
        ci_prob : float
            The intervals' probability.
        ci_kind : str, optional
            For maximum likelihood, "fisher" (the default) or "delta".

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient.

        References
        ----------
        Chen HC. Inference for clustered mixed outcomes from a multivariate generalized linear
        mixed model. Doctoral dissertation, Texas A&M University, 2013.

        Examples
        --------
        >>> data = bd.read_table("models/chen-three-observers.csv")
        >>> model = bd.models.mglmm(data, "score ~ 1 + (1 | subject)")
        >>> fit = bd.mle(model, ci_kind="wald")
        >>> list(fit.agreement().index)
        ['intra_cc[score]']
        """
        from .models.multivariate.output import summaries

        with computing():
            model, fitted = summaries.of_fit(self._result, "fit.agreement", ci_prob)
            return summaries.agreement_table(model, fitted, at, replicates, ci_kind)

    def predict(self, data: Any, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """For ``mglmm``: each outcome's expected value on new rows, and the range of a reading.

        A subject that the fit has seen gets its own effects. Any other, or a table without the
        subjects' column, gets those of a new subject.

        Parameters
        ----------
        data : pandas.DataFrame or dict
            The covariates of each new row.
        ci_prob : float
            The intervals' probability.

        Returns
        -------
        pandas.DataFrame
            A row for each new row and outcome.

        Examples
        --------
        >>> data = bd.read_table("models/chen-three-observers.csv")
        >>> model = bd.models.mglmm(data, "score ~ 1 + (1 | subject)")
        >>> fit = bd.mle(model, ci_kind="wald")
        >>> fit.predict({"subject": [1, 9999]})["subject"].tolist()
        ['seen', 'new']
        """
        from .models.multivariate.output import summaries

        with computing():
            return summaries.predict(*summaries.of_fit(self._result, "fit.predict", ci_prob), data)

    @property
    def idata(self) -> Any:
        """The draws and the sampler's statistics, as the ``xarray.DataTree`` that ArviZ takes.

        A factory's posterior has a ``log_likelihood`` for each subject or study, computed when it
        is first read. A unit's own effects are integrated out, and readers' effects are as drawn.
        """
        return to_idata(self._result)

    @property
    def data(self) -> pd.DataFrame | None:
        """The columns of the table that the model used; None for a model of your own."""
        return self._result.record.data

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, for a maximum likelihood fit."""
        return self._result.aic

    @property
    def bic(self) -> float | None:
        """Schwarz's criterion, counting subjects or studies (for your own model, observations)."""
        return self._result.bic

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its data, to one netCDF file. A failure leaves any old file whole.

        Parameters
        ----------
        path : str or path
            The file, by custom ending in .nc.

        Examples
        --------
        >>> fit = bd.mle(bd.models.meta(bd.read_table("models/thrombosis.csv")), ci_kind="wald")
        >>> fit.save(tmp_path / "fit.nc")
        >>> bd.load(tmp_path / "fit.nc").method
        'mle'
        """
        from .storage.netcdf import write_fit

        write_fit(self._result, path)

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        ci_prob: float = 0.95,
        ci_kind: str | None = None,
        thorough: bool = False,
        margin: float | None = None,
    ) -> None:
        """Write a report: the answer, its checks, figures, tables, methods and analysis file.

        Parameters
        ----------
        path : str or path
            The file: .html for one self-contained page, or .docx for Word. A failure leaves any
            old one whole.
        title : str, optional
            The report's heading.
        ci_prob, ci_kind
            As in ``summary``.
        thorough : bool
            Also make the figures that would take more than a few seconds, such as profiles of a
            large model. Without it, the report names those that it leaves out.
        margin : float, optional
            A margin of non-inferiority, such as 0.05. The answer then says of each difference
            between tests whether either is non-inferior to the other. A fit that a command made
            remembers its --margin.

        Examples
        --------
        >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
        >>> bd.mle(model, progressbar=False).report(tmp_path / "report.html")
        >>> "Can it be trusted?" in (tmp_path / "report.html").read_text("utf-8")
        True
        """
        from .report.document import write_report

        write_report(self._result, path, title, ci_prob, ci_kind, thorough, margin)

    def __repr__(self) -> str:
        return as_text(self._result)

    def _repr_html_(self) -> str:
        return as_html(self._result)


def result_of(fit: Any) -> Result:
    """The data behind a fit, for the rest of the package."""
    if not isinstance(fit, Fit):
        raise DataError(
            f"This needs a fit, as bd.sample or bd.mle gives, not {type(fit).__name__}."
        )
    return fit._result
