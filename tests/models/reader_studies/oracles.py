"""Brute-force likelihoods in plain NumPy and SciPy, sharing no code with the package."""

import itertools

import numpy as np
from scipy import special, stats


def hermite(n):
    x, w = np.polynomial.hermite_e.hermegauss(n)
    return x, w / w.sum()


def cdf(link, x, nu=None):
    if link == "t":
        return special.stdtr(nu, x)
    return special.ndtr(x) if link == "probit" else special.expit(x)


def normal_cdf(limits, correlation):
    """P(e < limits) by Plackett's identity, along the line from the identity matrix."""
    size = len(limits)
    total = np.prod([special.ndtr(limit) for limit in limits], axis=0)
    t, w = special.roots_sh_legendre(24)
    for i, j in itertools.combinations(range(size), 2):
        rest = [k for k in range(size) if k not in (i, j)]
        for share, weight in zip(t, w, strict=True):
            r = np.eye(size) + share * (correlation - np.eye(size))
            a, b, c = limits[i], limits[j], r[i, j]
            term = np.exp(-(a * a - 2 * c * a * b + b * b) / (2 - 2 * c * c))
            term /= 2 * np.pi * np.sqrt(1 - c * c)
            if rest:
                slope = r[np.ix_(rest, [i, j])] @ np.linalg.inv(r[np.ix_([i, j], [i, j])])
                cov = r[np.ix_(rest, rest)] - slope @ r[np.ix_([i, j], rest)]
                sd = np.sqrt(np.diag(cov))
                given = [
                    (limits[k] - s[0] * a - s[1] * b) / d
                    for k, s, d in zip(rest, slope, sd, strict=True)
                ]
                term = term * normal_cdf(given, cov / np.outer(sd, sd))
            total = total + weight * correlation[i, j] * term
    return total


def readers_loglik(data, params, links, correlation=None, reader_nodes=9):
    """``result ~ truth``, on a product grid over every reader's effect and the subject's."""
    sd_subject, sd_reader = (np.ones(2) * params[name] for name in ("sd_subject", "sd_reader"))
    split = np.size(params["sd_reader"]) == 2
    count = len(links) * (1 + split)
    x, w = hermite(reader_nodes)
    grid = np.array(list(itertools.product(range(reader_nodes), repeat=count)))
    z, wz = hermite(40)
    site_z, site_w = hermite(40)
    total = np.log(w[grid]).sum(axis=1)
    for _, subject in data.groupby("subject"):
        product = 1.0
        for _, site in subject.groupby("site"):
            signs, who = 2 * site["result"].to_numpy() - 1, site["reader"].to_numpy()
            truth = site["truth"].iloc[0]
            eta = [
                params["beta"][0]
                + params["beta"][1] * truth
                + sd_subject[truth] * z
                + sd_reader[truth] * x[grid[:, [k + split * truth * len(links)]]]
                for k in who
            ]
            each = list(zip(who, signs, eta, strict=True))
            if correlation is None:
                shift = params.get("sd_site", 0.0) * site_z
                terms = [
                    cdf(links[k], s * (e[..., None] + shift), params.get("nu")) for k, s, e in each
                ]
                product = product * (np.prod(terms, axis=0) @ site_w)
            else:
                lower = [
                    special.ndtri(cdf(links[k], -abs(e), params.get("nu"))) for k, _, e in each
                ]
                limits = [-s * np.sign(e) * q for (_, s, e), q in zip(each, lower, strict=True)]
                product = product * normal_cdf(
                    limits, correlation[np.ix_(who, who)] * np.outer(signs, signs)
                )
        total = total + np.log(product @ wz)
    return special.logsumexp(total)


def paired_cell(p, y, rho):
    """Equation 1 of de Leon et al. (2007)."""
    independent = np.prod([stats.bernoulli.pmf(r, q) for r, q in zip(y, p, strict=True)], axis=0)
    if len(y) == 1 or rho == 0:
        return independent
    spread = np.sqrt(p[0] * (1 - p[0]) * p[1] * (1 - p[1]))
    return independent + (2 * y[0] - 1) * (2 * y[1] - 1) * rho * spread


def paired_loglik(data, params, link, rho_of):
    """``result ~ truth``, on a grid over the subject's two effects."""
    x = np.linspace(-8, 8, 161)
    w = stats.norm.pdf(x) * (x[1] - x[0])
    loading = np.ones(data["reader"].max() + 1) * params.get("loading", 0.0)
    total = 0.0
    for _, subject in data.groupby("subject"):
        product = 1.0
        for (k, v), pair in subject.groupby(["reader", "pathology"]):
            shift = loading[k] * x[:, None] + params.get("loading_pathology", [0.0])[v] * x
            p = [
                cdf(link, params["beta"][0] + params["beta"][1] * d + shift) for d in pair["truth"]
            ]
            product = product * paired_cell(
                p, pair["result"].tolist(), rho_of(v, pair["truth"].sum())
            )
        total += np.log(w @ product @ w)
    return total
