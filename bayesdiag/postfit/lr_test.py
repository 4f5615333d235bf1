"""The likelihood-ratio test of two nested fits."""

import numpy as np
import pandas as pd
from scipy import special

from ..core.factory import rebuild
from ..core.with_priors import ModelWithPriors
from ..errors import DataError, check_count, listed
from ..inference.mle.maximise import maximum_likelihood
from ..inference.record import Record
from ..inference.result import Result
from ..runner import Runner

NO_LOGLIK = "bd.lr_test needs two fits that have a log-likelihood. Make them with bd.mle."


def likelihood_ratio_test(
    null: Result, alternative: Result, on_boundary: int | None = None
) -> pd.Series:
    """Refer D = 2 (loglik of the alternative - loglik of the null) to chi-squared(df).

    If the null puts a parameter on a bound, the reference is a mixture (Self and Liang 1987)::

        p = (P(chi2(df) >= D) + P(chi2(df - 1) >= D)) / 2

    where chi2(0) is 0. With several such parameters this is labelled conservative.
    """
    if null.loglik is None or alternative.loglik is None:
        raise DataError(NO_LOGLIK)
    small, large = null.record, alternative.record
    check_same_outcome(small, large)
    if not np.array_equal(np.sort(small.observed), np.sort(large.observed)):
        raise DataError(
            "The two fits are of different data. Fit both to the same rows, coded alike."
        )
    remark = ""
    if (refitted := _with_same_effects(small, large)) is not None:
        gained = [name for name in refitted.record.parameters if name not in small.parameters]
        remark = f"; the null model was refitted with {listed(gained, 10, quote=False)}"
        null, small = refitted, refitted.record
    assert null.loglik is not None
    df = large.size - small.size
    if df < 1:
        raise DataError(
            f"The null model must have fewer parameters, but has {small.size} against "
            f"{large.size}. Give the smaller fit first, or compare fit.aic."
        )
    if on_boundary is None:
        _refuse_unnested(small, large)
        added = [entry for name, entry in large.parameters.items() if name not in small.parameters]
        on_boundary = sum(size for size, bounded in added if bounded)
    check_count("on_boundary", on_boundary, 0)
    statistic = 2 * (alternative.loglik - null.loglik)
    error = 2 * sum(fit.diagnostics.get("loglik_error", 0.0) for fit in (null, alternative))
    # Cloning stops a little short of the maximum.
    if statistic < -error - (0.5 if alternative.method == "clone" else 0.02):
        raise DataError(
            f"The larger model fits worse (log-likelihood {alternative.loglik:.3f} against "
            f"{null.loglik:.3f}), so the models are not nested. Compare fit.aic instead."
        )
    statistic = statistic if statistic > max(error, 1e-6) else 0.0
    p_value, method = special.chdtrc(df, statistic), "chi-squared"
    if on_boundary:
        fewer = special.chdtrc(df - 1, statistic) if df > 1 else float(statistic == 0)
        p_value = (p_value + fewer) / 2
        method = "boundary mixture, conservative" if on_boundary > 1 else "boundary mixture"
    test = {"statistic": statistic, "df": df, "p_value": float(p_value), "method": method + remark}
    return pd.Series(test)


def check_same_outcome(first: Record, second: Record) -> None:
    if first.from_factory and second.from_factory and first.model.outcome != second.model.outcome:
        raise DataError(
            f"One likelihood is of {first.model.outcome}, and the other of {second.model.outcome}, "
            "so they cannot be compared. Choose the model by the question that it answers."
        )


def _with_same_effects(small: Record, large: Record) -> Result | None:
    """A new fit of the null model, if it lacks random effects only because it lacks terms."""
    if small.data is None or large.data is None or small.name != large.name:
        return None
    options = large.model.identification.options_for_null(small.model.identification)
    if not options or small.entry is None or not small.data.columns.isin(large.data.columns).all():
        return None
    model = rebuild(small.entry, large.data, small.options | options)
    given = ModelWithPriors(small.entry, model, None)
    return maximum_likelihood(given, "wald", 0, None, Runner(1, None, False), wanted=())


def _refuse_unnested(small: Record, large: Record) -> None:
    if small.data is None or large.data is None:
        return
    differ = ["model"]
    if small.name == large.name:
        differ = large.model.identification.obstacles_to_nesting(small.model.identification)
    lost = [name for name in small.parameters if name not in large.parameters]
    if differ or lost:
        why = f"they differ in {listed(differ)}" if differ else f"the larger lacks {listed(lost)}"
        raise DataError(
            f"The models do not look nested: {why}. Compare fit.aic instead, or if they are "
            "nested, say how many parameters are on a bound with on_boundary=."
        )
