"""The probability of a pattern of results, with the disease class d summed out.

    P(y) = sum_d pi_d f_d(y),    f_d(y) = E_u prod_j p_jd(u)^y_j (1 - p_jd(u))^(1 - y_j)

A missing result drops out of the product, and a verified truth leaves its own class's term alone.
Within each class the tests are

    independent   p_jd is the test's positive rate r_jd          (Hui and Walter 1980)
    joined by u   p_jd(u) = Phi(a_jd + b_d u), for u ~ N(0, 1)   (Qu et al. 1996)
    covarying     two of them, as in ``_covarying``              (Dendukuri and Joseph 2001)

where a_jd = Phi^-1(r_jd) sqrt(1 + b_d^2), so that r_jd stays the rate over all subjects. With
sites, each has its own d and u, and the subject has standard normal effects w and v::

    pi_1(w) = Phi(gamma + sd_disease w),    p_jd(u, v) = Phi(a_jd + loading_subject v + b_d u)

The integrals use fixed nodes, so a pattern is computed once however many subjects have it. Arrays
by class have the diseased first.
"""

from typing import Any

import numpy as np

from .....core.graph.definition import Graph, Observations
from .....data.patterns.counts import PatternCounts
from .space import LatentSpace, Structure

# An estimate can be exactly 0 or 1, and 0 log 0 must then be 0.
_TINY = 1e-30


def graph_of(structure: Structure, space: LatentSpace, patterns: PatternCounts) -> Graph:
    rows, sites = np.arange(len(patterns)), space.kinds.shape[1]
    covariance = structure.dependence == "covariance"
    form = {"covariance": covariance, "sites": sites if structure.has_sites else 0}
    data = {"population": patterns.population, "kinds": space.kinds}
    counts = Observations("result", counted, patterns.count, rows, data, form)
    return Graph([str(i + 1) for i in rows], [counts])


def counted(params: Any, effects: Any, data: Any, covariance: bool, sites: int) -> Any:
    """Each of a pattern's subjects adds log P(y). There is no multinomial coefficient."""
    import pymc as pm
    import pytensor.tensor as pt

    params = {name: pt.atleast_1d(value) for name, value in params.items()}
    if sites:
        log_p = _of_sites(params, data, sites)
    else:
        if covariance:
            by_class = _covarying(params)
        else:
            by_class = _joined(params, False) if "loading" in params else _independent(params)
        prevalence, kind = params["prevalence"][data["population"]], data["kinds"][:, 0]
        diseased, healthy = (
            (f.ravel() * params["allowed"][:, d])[kind] for d, f in enumerate(by_class)
        )
        log_p = pt.log(prevalence * diseased + (1 - prevalence) * healthy)
    return pm.CustomDist.dist(log_p, logp=_times, dtype="int64", class_name="Patterns")


def _times(count: Any, log_p: Any) -> Any:
    return count * log_p


def _results(params: Any) -> tuple[Any, Any]:
    """Which tests are positive, and which negative, at each kind of site: (kinds, tests)."""
    shape = (-1, params["sensitivity"].shape[0])
    return params["positive"].reshape(shape), params["negative"].reshape(shape)


def _rates(params: Any) -> list[tuple[Any, Any]]:
    """For each class, the tests' probabilities of a positive and of a negative result."""
    sensitivity, specificity = params["sensitivity"], params["specificity"]
    return [(sensitivity, 1 - sensitivity), (1 - specificity, specificity)]


def _product(results: tuple[Any, Any], yes: Any, no: Any) -> Any:
    """Over the tests, which are on the first axis of ``yes`` and ``no``."""
    import pytensor.tensor as pt

    # Without the maximum, PyTensor would fold the tiny number into the 1 of 1 - p, and lose it.
    log_yes, log_no = (pt.log(pt.maximum(p, _TINY)) for p in (yes, no))
    return pt.exp(results[0] @ log_yes + results[1] @ log_no)


def _independent(params: Any) -> list[Any]:
    return [_product(_results(params), yes, no) for yes, no in _rates(params)]


def _covarying(params: Any) -> list[Any]:
    """A covariance k (min(a, b) - a b) mixes independence with a share k of the greatest agreement.

    At that, one uniform number decides both tests: each is positive if the number is below its
    rate. A pattern then has the length of an interval as its probability.
    """
    import pytensor.tensor as pt

    (positive, negative), by_class = _results(params), []
    apart = 1 - params["dependent"]
    i, j = params["pair"][0], params["pair"][1]
    for d, (yes, no) in enumerate(_rates(params)):
        top = pt.minimum(1 - positive[:, i] * no[i], 1 - positive[:, j] * no[j])
        bottom = pt.maximum(negative[:, i] * yes[i], negative[:, j] * yes[j])
        others = _product((positive * apart, negative * apart), yes, no)
        agreeing, k = pt.maximum(top - bottom, 0.0) * others, params["covariance_share"][d]
        by_class.append((1 - k) * _product((positive, negative), yes, no) + k * agreeing)
    return by_class


def _probit(yes: Any, no: Any) -> Any:
    """Phi^-1(yes), by two Newton steps from Abramowitz and Stegun's 26.2.23.

    PyTensor's own inverse cannot be kept as machine code under PyMC 5.
    """
    import pytensor.tensor as pt
    from pytensor.gradient import disconnected_grad

    tail = pt.maximum(pt.switch(yes > no, no, yes), _TINY)
    t = pt.sqrt(-2 * pt.log(tail))
    above = 2.515517 + t * (0.802853 + t * 0.010328)
    x = t - above / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)))
    for _ in range(2):
        # At the root, the last step alone has the whole derivative.
        x = disconnected_grad(x)
        x = x + (_both_tails(x)[1] - tail) * np.sqrt(2 * np.pi) * pt.exp(x**2 / 2)
    return pt.switch(yes > no, x, -x)


def _both_tails(x: Any) -> tuple[Any, Any]:
    """Phi(x) and Phi(-x), each to its full precision."""
    import pytensor.tensor as pt

    return pt.erfc(-x / np.sqrt(2.0)) / 2, pt.erfc(x / np.sqrt(2.0)) / 2


def _joined(params: Any, has_sites: bool) -> list[Any]:
    """f_d at each node of v, of shape (kinds, nodes). Without sites there is one, at 0."""
    import pytensor.tensor as pt

    u, tests = params["site_nodes"], params["sensitivity"].shape[0]
    c = params["loading_subject"][0] if has_sites else 0.0
    shifts = c * params["subject_nodes"] if has_sites else np.zeros(1)
    # Both classes at once, to halve the graph: the axes are test, class, v and u.
    yes, no = (pt.stack(each, axis=1) for each in zip(*_rates(params), strict=True))
    loading = params.get("loading", pt.zeros(1))
    b = params["dependent"][:, None] * pt.stack([loading[0], loading[-1]])
    a = _probit(yes, no) * pt.sqrt(1 + c**2 + b**2)
    x = a[:, :, None, None] + shifts[:, None] + b[:, :, None, None] * u
    product = _product(_results(params), *_both_tails(x.reshape((tests, -1))))
    f = product.reshape((-1, u.shape[0])) @ params["site_weights"]
    f = f.reshape((product.shape[0], 2, -1))
    return [f[:, 0], f[:, 1]]


def _of_sites(params: Any, data: Any, sites: int) -> Any:
    """log E_v E_w prod_sites (pi(w) f_1(v) + (1 - pi(w)) f_0(v))."""
    import pytensor.tensor as pt

    prevalence, sd = params["prevalence"], params["sd_disease"][0]
    gamma = _probit(prevalence, 1 - prevalence) * pt.sqrt(1 + sd**2)
    pi = _both_tails(gamma[:, None] + sd * params["disease_nodes"])
    f = [each * params["allowed"][:, d, None] for d, each in enumerate(_joined(params, True))]
    kinds, population = data["kinds"], data["population"]
    if sites == 2:
        # Two organs need only the four probabilities of their classes, which is far quicker.
        first, second = ([each[kinds[:, s]] for each in f] for s in (0, 1))
        total = sum(
            ((pi[d] * pi[e]) @ params["disease_weights"])[population]
            * ((first[d] * second[e]) @ params["subject_weights"])
            for d in (0, 1)
            for e in (0, 1)
        )
        return pt.log(total)
    # The axes are pattern, site, w and v.
    mixed = sum(pi[d][population][:, None, :, None] * f[d][kinds][:, :, None, :] for d in (0, 1))
    log_weights = pt.log(params["disease_weights"])[:, None] + pt.log(params["subject_weights"])
    terms = pt.log(pt.maximum(mixed, 1e-300)).sum(axis=1) + log_weights
    return pt.logsumexp(terms, axis=(1, 2))
