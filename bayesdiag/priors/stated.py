"""A Beta prior for a rate, from what a clinician can state."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import DataError, listed

STATEMENTS = ("range", "mode", "above", "below", "probability")


def beta(
    *,
    range: Sequence[float] | None = None,
    mode: float | None = None,
    above: float | None = None,
    below: float | None = None,
    probability: float | None = None,
) -> dict[str, Any]:
    """A Beta prior for a rate, from a plausible range or from a most likely value and a bound.

    Flags and analysis files take the same arguments, as in
    ``--prior 'sensitivity[stool]=Beta(range=[0.05, 0.45])'``.

    Parameters
    ----------
    range : pair of float, optional
        The plausible values. The prior's mean is their midpoint, and its standard deviation a
        quarter of their width.
    mode : float, optional
        The most likely value. Give one of ``above`` and ``below`` with it.
    above, below : float, optional
        A value that the rate is surely above, or surely below.
    probability : float, default 0.95
        How sure that is.

    Returns
    -------
    dict
        For a factory's ``priors``, with the shapes ``alpha`` and ``beta``.

    References
    ----------
    Joseph L, Gyorkos TW, Coupal L. Bayesian estimation of disease prevalence and the parameters of
    diagnostic tests in the absence of a gold standard. American Journal of Epidemiology
    1995;141:263-272.

    Examples
    --------
    >>> round(bd.priors.beta(range=[0.9, 1.0])["alpha"], 2)
    71.25
    >>> round(bd.priors.beta(mode=0.9, above=0.8)["alpha"], 2)
    42.57
    """
    given = {name: value for name, value in locals().items() if value is not None}
    return {"distribution": "Beta", **beta_shapes(given, "a Beta prior")}


def beta_shapes(given: Mapping[str, Any], what: str) -> dict[str, float]:
    """alpha and beta from ``STATEMENTS``. ``what`` names the prior in a message."""
    if set(given) == {"range"}:
        return _from_range(given["range"], what)
    if set(given) - {"probability"} not in ({"mode", "above"}, {"mode", "below"}):
        raise DataError(
            f"For {what}, give range alone, or mode with one of above and below, or alpha and "
            f"beta. It has {listed(given) or 'none of them'}."
        )
    for name, value in given.items():
        _check_rate(name, value, what)
    side = "above" if "above" in given else "below"
    return _from_mode(given["mode"], side, given[side], given.get("probability", 0.95), what)


def _check_rate(name: str, value: Any, what: str) -> None:
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or not 0 <= float(value) <= 1:
        raise DataError(
            f"In {what}, {name} must lie between 0 and 1, such as 0.9 for 90%, not {value!r}."
        )


def _from_range(ends: Any, what: str) -> dict[str, float]:
    """With mean m and standard deviation s, alpha + beta = m (1 - m) / s^2 - 1."""
    pair = list(ends) if hasattr(ends, "__len__") and not isinstance(ends, str) else []
    for end in pair:
        _check_rate("each end of range", end, what)
    if len(pair) != 2 or pair[1] - pair[0] < 1e-6:
        raise DataError(
            f"In {what}, range must be a lower and a higher rate, such as [0.7, 0.9], not {ends!r}."
        )
    mean, sd = (pair[0] + pair[1]) / 2, (pair[1] - pair[0]) / 4
    size = mean * (1 - mean) / sd**2 - 1
    return {"alpha": float(mean * size), "beta": float((1 - mean) * size)}


def _from_mode(mode: float, side: str, bound: float, sure: float, what: str) -> dict[str, float]:
    """Beta(1 + n mode, 1 + n (1 - mode)) has that mode, and n is found from the bound."""
    from scipy import optimize, special

    def excess(n: float) -> float:
        under = special.betainc(1 + n * mode, 1 + n * (1 - mode), bound)
        return (1 - under if side == "above" else under) - sure

    if not excess(1e9) > 0:
        raise DataError(
            f"In {what}, the most likely value {mode:g} must itself be {side} {bound:g}, and "
            "probability under 1. Correct them."
        )
    if excess(0.0) >= 0:
        raise DataError(
            f"In {what}, even a uniform prior is {side} {bound:g} with probability {sure:g} or "
            "more. Give a bound nearer to the mode."
        )
    n = optimize.brentq(excess, 0.0, 1e9, maxiter=500)
    return {"alpha": float(1 + n * mode), "beta": float(1 + n * (1 - mode))}
