"""The result of every engine."""

import numbers
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .errors import DataError, check_probability, listed, suggestion
from .inference.record import Record

if TYPE_CHECKING:
    from .inference.mcmc.posterior import Posterior
    from .inference.mle.estimates import Estimates

_LIBRARIES = (
    "pymc",
    "pytensor",
    "nutpie",
    "arviz-stats",
    "numba",
    "numpy",
    "scipy",
    "pandas",
    "formulaic",
)


class Fit:
    """A fitted model. Engines make these, and ``bayesdiag.load`` reads one back.

    Attributes
    ----------
    method : str
        "bayes", "mle", "clone" or "pairwise".
    params : dict
        The estimates, as ``log_likelihood``, ``simulate`` and ``measures`` take them.
    loglik : float or None
        The log-likelihood at a maximum likelihood estimate.
    warnings : list of str
        Reasons for doubt, each with what to do next.
    diagnostics : dict
        The figures behind the engine's checks.
    settings : dict
        The engine's arguments, with the seed that it used.
    versions : dict
        The versions of the libraries that made the fit.
    tables : dict of pandas.DataFrame
        Further results, such as "covariance", "efficiency" and "cloning".
    """

    def __init__(
        self,
        record: Record,
        method: str,
        result: "Posterior | Estimates",
        *,
        params: dict[str, Any],
        warnings: list[str],
        settings: dict[str, Any],
        diagnostics: dict[str, Any],
        loglik: float | None = None,
        tables: dict[str, pd.DataFrame] | None = None,
        groups: dict[str, Any] | None = None,
        versions: dict[str, str] | None = None,
    ) -> None:
        self._record, self._result, self._groups = record, result, groups or {}
        self.method, self.loglik, self.warnings = method, loglik, warnings
        self.params = {
            n: float(v) if np.ndim(v) == 0 else np.asarray(v, float) for n, v in params.items()
        }
        self.settings, self.diagnostics = settings, diagnostics
        self.versions = versions or library_versions()
        self.tables = tables or {}
        self._idata: Any = None
        if record.comparators is not None and "efficiency" not in self.tables:
            self.tables["efficiency"] = self._efficiency(record.comparators)
        if record.spec is not None:
            self.warnings = warnings + record.spec.misfit(self.summary()["estimate"])
        if record.spec is not None and record.captions:
            from .postfit.tables import printed

            self.tables |= printed(self, record.spec)

    def summary(self, ci_prob: float = 0.95, ci_kind: str | None = None) -> pd.DataFrame:
        """A row for each parameter and measure: ``estimate``, ``se``, ``lower``, ``upper``, ...

        For a posterior the estimate is the median and ``se`` the standard deviation.

        Parameters
        ----------
        ci_prob : float
            The intervals' probability.
        ci_kind : str, optional
            For a posterior, "eti" (equal-tailed, the default) or "hdi" (highest density).
            Otherwise "wald", "profile" or "bootstrap"; the default is what the engine chose.
        """
        check_probability("ci_prob", ci_prob)
        return self._result.summary(ci_prob, ci_kind)

    def test(self, name: str, target: float, alternative: str = "greater") -> pd.Series:
        """Test a row of the summary against a target, as in ``fit.test("sensitivity", 0.8)``.

        A posterior gives the ``probability`` of the alternative ("greater" or "less"). Other
        fits give a ``p_value``, also "two-sided", and name their method. A standard
        deviation or loading is tested against 0 by the boundary likelihood-ratio test.
        """
        estimates = self.summary()["estimate"]
        if name not in estimates.index:
            raise DataError(
                f"The summary has no row {name!r}.{suggestion(name, estimates.index)} "
                f"Its rows are {listed(estimates.index, 20)}."
            )
        if not isinstance(target, numbers.Real) or not np.isfinite(target):
            raise DataError(f"The target must be a number, such as 0.8, not {target!r}.")
        head = {"estimate": estimates[name], "target": target, "alternative": alternative}
        return pd.Series(head | self._result.test(name, float(target), alternative), name=name)

    def table(self, name: str, ci_prob: float = 0.95) -> pd.DataFrame:
        """One of ``tables``, or a table that is computed only when it is asked for.

        Every figure's numbers are such a table, and an unknown name lists those on offer.
        ``ci_prob`` is the probability of their intervals and regions.
        """
        from .postfit.tables import table

        check_probability("ci_prob", ci_prob)
        return table(self, name, ci_prob)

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
        """
        from .postfit.tables import asked

        check_probability("ci_prob", ci_prob)
        return asked(self, "agreement", ci_prob, at, replicates, ci_kind)

    def predict(self, data: Any, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """For ``mglmm``: each outcome's expected value on new rows, and the range of a reading.

        A subject that the fit has seen gets its own effects. Any other, or a table without the
        subjects' column, gets those of a new subject.
        """
        from .postfit.tables import asked

        check_probability("ci_prob", ci_prob)
        return asked(self, "predict", ci_prob, data)

    @property
    def idata(self) -> Any:
        """The draws and the sampler's statistics, as the ``xarray.DataTree`` that ArviZ takes.

        The posterior of a meta-analysis has a log-likelihood for each study, computed on first use.
        """
        if self._idata is None:
            wanted = self.method == "bayes" and self._record.pointwise
            if wanted and "log_likelihood" not in self._groups:
                from .postfit.tables import log_likelihood_group

                self._groups["log_likelihood"] = log_likelihood_group(self)
            self._idata = self._tree()
        return self._idata

    def _tree(self) -> Any:
        """``idata`` as far as it has been computed."""
        import xarray as xr

        if self._idata is not None:
            return self._idata
        observed = xr.Dataset({"result": ("result_dim", self._record.observed)})
        return xr.DataTree.from_dict({**self._groups, "observed_data": observed})

    @property
    def data(self) -> pd.DataFrame | None:
        """The columns of the table that the model used; None for a model of your own."""
        return self._record.data

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, for a maximum likelihood fit."""
        return None if self.loglik is None else 2 * self._record.size - 2 * self.loglik

    @property
    def bic(self) -> float | None:
        """Schwarz's criterion, counting subjects or studies (for your own model, observations)."""
        if self.loglik is None or not self._record.units:
            return None
        return float(np.log(self._record.units)) * self._record.size - 2 * self.loglik

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its data, to one netCDF file. A failure leaves any old file whole."""
        from .storage.netcdf import save

        save(self, path)

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        ci_prob: float = 0.95,
        ci_kind: str | None = None,
        thorough: bool = False,
    ) -> None:
        """Write one self-contained HTML page: the answer, its checks, figures, tables and methods.

        Parameters
        ----------
        path : str or path
            The file. A failure leaves any old one whole.
        title : str, optional
            The page's heading.
        ci_prob, ci_kind
            As in ``summary``.
        thorough : bool
            Also make the figures that would take more than a few seconds, such as profiles of a
            large model. Without it, the page names those that it leaves out.
        """
        from .report.document import write_report

        write_report(self, path, title, ci_prob, ci_kind, thorough)

    def _failures(self) -> list[str]:
        """The checks that this fit failed."""
        from .inference.checks import verdicts

        table = verdicts(self)
        return list(table.index[~table["passed"]])

    def __repr__(self) -> str:
        from .report.console import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from .report.console import as_html

        return as_html(self)

    def _efficiency(self, others: pd.DataFrame) -> pd.DataFrame:
        ours = self.summary().loc[others["measure"].unique(), ["estimate", "se"]]
        ours = ours.assign(measure=ours.index, method="model")
        table = pd.concat([ours, others]).set_index(["measure", "method"]).loc[ours.index]
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = table["se"] / ours["se"].loc[table.index.get_level_values(0)].to_numpy()
        return table.assign(relative_efficiency=ratio**2)


def library_versions() -> dict[str, str]:
    import platform
    from importlib.metadata import version

    from ._version import __version__

    ours = {"bayesdiag": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES}
