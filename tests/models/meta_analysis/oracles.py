"""One study's likelihood by brute force, from textbook formulas and SciPy alone.

The package finds a mode, plans a sparse grid about it, and splits each multinomial into Poisson
counts. Here the grids are dense, zoom in on their own mass, and sum multinomials as they stand.
"""

from functools import cache

import numpy as np
from scipy import integrate, interpolate, optimize, special, stats

CELLS = ["D10", "D01", "D11", "N10", "N01", "N11"]
STICKS = ("10", "01", "11")


def rotation(name, tau):
    """The angle of a Clayton copula, which a family of two picks by the sign of tau."""
    angles = name.removeprefix("clayton").split("/")
    return int(angles[-1 if tau < 0 else 0] or 0)


@cache
def frank_theta(tau):
    def miss(theta):
        debye = integrate.quad(lambda t: t / np.expm1(t), 0, theta, epsabs=1e-13)[0] / theta
        return 1 - 4 / theta * (1 - debye) - abs(tau)

    return optimize.brentq(miss, 1e-3, 200, xtol=1e-13)


def log_copula(name, tau, a, b):
    """The log-density at normal scores a and b."""
    if name == "normal":
        rho = np.sin(np.pi * tau / 2)
        return stats.norm.logpdf(b, rho * a, np.sqrt(1 - rho**2)) - stats.norm.logpdf(b)
    if name == "frank":
        theta, u, v = frank_theta(tau), special.ndtr(a), special.ndtr(np.sign(tau) * b)
        half = theta * (u - v) / 2
        ends = np.exp(-theta * (u + v) / 2) + np.exp(-theta * (2 - u - v) / 2)
        return np.log(-theta * np.expm1(-theta)) - 2 * np.log(2 * np.cosh(half) - ends)
    angle, theta = rotation(name, tau), 2 * abs(tau) / (1 - abs(tau))
    u = special.log_ndtr(-a if angle in (90, 180) else a)
    v = special.log_ndtr(-b if angle in (180, 270) else b)
    both = np.logaddexp(-theta * u, -theta * v)
    total = both + np.log1p(-np.exp(-both))
    return np.log1p(theta) - (1 + theta) * (u + v) - (2 + 1 / theta) * total


def margin(kind, location, spread):
    """The logit as a function of the normal score."""
    if kind == "normal":
        return lambda z: location + spread * z
    a, b = special.expit([location, -location]) * (1 / spread - 1)

    def logit(z):
        tail = special.ndtr(-np.abs(z))
        p = np.where(z < 0, stats.beta.ppf(tail, a, b), stats.beta.isf(tail, a, b))
        q = np.where(z < 0, stats.beta.isf(tail, b, a), stats.beta.ppf(tail, b, a))
        return np.log(p) - np.log(q)

    return logit


def _zoomed(marginals, size, coarse):
    """Narrow each range to where its marginal is within exp(-24) of its peak."""
    ends = np.tile([-9.0, 9.0], (size, 1))
    for _ in range(14):
        grids = [np.linspace(*pair, coarse) for pair in ends]
        before = np.diff(ends).ravel()
        for j, (grid, marginal) in enumerate(zip(grids, marginals(grids), strict=True)):
            held = grid[marginal > marginal.max() - 24]
            room = np.where(held[[0, -1]] == grid[[0, -1]], coarse / 4, 2) * (grid[1] - grid[0])
            ends[j] = held[0] - room[0], held[-1] + room[1]
        if np.allclose(np.diff(ends).ravel(), before, rtol=0.08):
            break
    return ends


def _summed(marginals, ends, nodes):
    grids = [np.linspace(*pair, nodes) for pair in ends]
    return special.logsumexp(marginals(grids)[0]) + np.log(np.diff(ends) / (nodes - 1)).sum()


def _coefficient(counts):
    return special.gammaln(np.sum(counts) + 1) - special.gammaln(np.add(counts, 1)).sum()


def _links(copulas, tau, grids):
    pairs = zip(copulas, tau, grids, grids[1:], strict=False)
    return [log_copula(name, t, a[:, None], b) for name, t, a, b in pairs]


def binomial_chain(successes, failures, margins, copulas, tau, nodes=500):
    """Without coefficients. Everything is listed along the chain."""

    def marginals(grids):
        own = [
            y * special.log_expit(f(z)) + m * special.log_expit(-f(z)) + stats.norm.logpdf(z)
            for y, m, f, z in zip(successes, failures, margins, grids, strict=True)
        ]
        links, past, future = _links(copulas, tau, grids), [own[0]], [0.0]
        for link, term in zip(links, own[1:], strict=True):
            past.append(special.logsumexp(past[-1][:, None] + link, axis=0) + term)
        for link, term in zip(links[::-1], own[:0:-1], strict=True):
            future.insert(0, special.logsumexp(link + term + future[0], axis=1))
        return [a + b for a, b in zip(past, future, strict=True)]

    return _summed(marginals, _zoomed(marginals, len(margins), 150), nodes)


def one_test(study, kind, copula, params, nodes=1000):
    """``study`` maps TP, FN, TN and FP to counts."""
    spread = params["sigma" if kind == "normal" else "gamma"]
    margins = [margin(kind, *pair) for pair in zip(np.ravel(params["mu"]), spread, strict=True)]
    right, wrong = [study["TP"], study["TN"]], [study["FN"], study["FP"]]
    value = binomial_chain(right, wrong, margins, [copula], [params["tau"]], nodes)
    return value + sum(map(_coefficient, zip(right, wrong, strict=True)))


def _laid_out(study, kind, params, order, sticks):
    """Along the chain: the margins, the counts, and the counts that each logit is against."""
    pi = dict(zip(CELLS, params["pi"], strict=True))
    spread = dict(zip(CELLS, params["sigma" if kind == "normal" else "gamma"], strict=True))
    pi |= {g + "00": 1 - sum(pi[g + c] for c in sticks) for g in "DN"}
    margins, against = [], []
    for cell in order:
        later = sticks[sticks.index(cell[1:]) + 1 :] if kind == "beta" else ()
        rivals = [cell[0] + c for c in (*later, "00")]
        margins.append(margin(kind, np.log(pi[cell] / sum(pi[r] for r in rivals)), spread[cell]))
        against.append(sum(study[r] for r in rivals))
    constant = sum(_coefficient([study[g + c] for c in (*sticks, "00")]) for g in "DN")
    return margins, [study[cell] for cell in order], against, constant


def _multinomial(x, counts, reference):
    total = np.log1p(sum(np.exp(each) for each in x))
    return sum(y * a for y, a in zip(counts, x, strict=True)) - (sum(counts) + reference) * total


def two_tests(study, kind, copulas, params, order=CELLS, sticks=STICKS, nodes=700):
    """With normal margins, ``order`` must list one group's cells and then the other's."""
    margins, counts, against, constant = _laid_out(study, kind, params, order, sticks)
    tau = params["tau"]
    if kind == "beta":
        return constant + binomial_chain(counts, against, margins, copulas, tau, nodes)

    def cube(first, grids):
        own = slice(first, first + 3)
        x = [f(z) for f, z in zip(margins[own], np.ix_(*grids[own]), strict=True)]
        return _multinomial(x, counts[own], against[first])

    def marginals(grids):
        links, cubes = _links(copulas, tau, grids), []
        for first in (0, 3):
            prior = sum(np.ix_(*map(stats.norm.logpdf, grids[first : first + 3])))
            cubes.append(cube(first, grids) + prior + links[first][:, :, None] + links[first + 1])
        left, right = _log_sum(cubes[0], (0, 1)), _log_sum(cubes[1], (1, 2))
        cubes[0] += special.logsumexp(links[2] + right, axis=1)
        cubes[1] += special.logsumexp(links[2] + left[:, None], axis=0)[:, None, None]
        return [_log_sum(each, axes) for each in cubes for axes in ((1, 2), (0, 2), (0, 1))]

    if sum(counts) + against[0] + against[3] > 200:
        return constant + _summed(marginals, _zoomed(marginals, 6, 50), 110)
    # A small study's multinomials are smooth and its copulas may be sharp, so interpolate the
    # first from a coarse cube onto the dense grid that the second need.
    z, coarse = np.linspace(-7, 7, 2 * nodes), 7 * np.cos(np.linspace(0, np.pi, 90))
    basis = interpolate.BarycentricInterpolator(coarse, np.eye(90))(z)
    weights = stats.norm.pdf(z) * (z[1] - z[0])
    links, ends = [np.exp(link) for link in _links(copulas, tau, [z] * 6)], []
    for values, outer, inner in (
        (cube(0, [coarse] * 6), links[0], links[1]),
        (cube(3, [coarse] * 6).T, links[4].T, links[3].T),
    ):
        reached = outer.T @ (weights[:, None] * basis)
        along = np.einsum("ja,jb,abc->jc", reached, basis, np.exp(values), optimize=True)
        ends.append((inner.T @ (weights[:, None] * along) * basis).sum(axis=1) * weights)
    return constant + np.log(ends[0] @ links[2] @ ends[1])


def _log_sum(cube, axes):
    top = cube.max(axis=axes, keepdims=True)
    return np.log(np.exp(cube - top).sum(axis=axes)) + top.ravel()


def chained(copulas, tau):
    """A chain's log-density, for ``adaptive``."""
    return lambda z: sum(map(log_copula, copulas, tau, z, z[1:]))


def correlated(matrix):
    """A Gaussian copula's log-density, for ``adaptive``."""
    law = stats.multivariate_normal(cov=matrix)
    return lambda z: law.logpdf(z.T) - stats.norm.logpdf(z).sum(axis=0)


def adaptive(study, params, log_dependence, order=CELLS, nodes=9):
    """Normal margins in any order, by a six-fold Gauss-Hermite product rule about the mode."""
    margins, counts, against, constant = _laid_out(study, "normal", params, order, STICKS)

    def log_joint(z):
        value = constant + log_dependence(z) + stats.norm.logpdf(z).sum(axis=0)
        for group in "DN":
            own = [j for j, cell in enumerate(order) if cell[0] == group]
            x = [margins[j](z[j]) for j in own]
            value = value + _multinomial(x, [counts[j] for j in own], against[own[0]])
        return value

    rough = np.log((np.array(counts) + 0.5) / (np.array(against) + 0.5))
    mode = np.array([(x - f(0)) / (f(1) - f(0)) for x, f in zip(rough, margins, strict=True)])
    root = np.eye(6)
    for _ in range(3):
        found = optimize.minimize(
            lambda u, mode=mode, root=root: -log_joint((mode + root @ u)[:, None])[0],
            np.zeros(6),
            jac="3-point",
        )
        mode, root = mode + root @ found.x, root @ np.linalg.cholesky(found.hess_inv)
    # A coarse pass gives the mean and covariance, which suit a skewed integrand better.
    for size in (5, 5, nodes):
        x, w = special.roots_hermitenorm(size)
        index = np.indices((size,) * 6).reshape(6, -1)
        z = mode[:, None] + root @ x[index]
        terms = log_joint(z) + (np.log(w) + x**2 / 2)[index].sum(axis=0)
        value, weights = (
            special.logsumexp(terms) + np.linalg.slogdet(root)[1],
            special.softmax(terms),
        )
        mode, root = z @ weights, np.linalg.cholesky(np.cov(z, aweights=weights, ddof=0))
    return value
