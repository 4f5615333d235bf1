"""The three models as their papers write them, sharing no code with the package."""

import numpy as np
from scipy import special, stats


def covariance(sd, rho):
    matrix = np.zeros((len(sd), len(sd)))
    matrix[np.triu_indices(len(sd), 1)] = rho
    return (matrix + matrix.T + np.eye(len(sd))) * np.outer(sd, sd)


def threshold_effects(params):
    """The mean and covariance of (log s_1, log s_0, m_1, m_0), for a marker's scales and places."""
    to_place = np.exp(params["log_scale"]) * [1, -1]
    sd = np.concatenate([params.get("sigma_scale", [0, 0]), params["sigma"]])
    rho = np.ravel(params.get("rho", np.zeros(6)))
    matrix = covariance(sd, np.pad(rho, (6 - len(rho), 0)))
    units = np.append([1, 1], to_place)
    return np.append(params["log_scale"], to_place * params["mu"]), matrix * np.outer(units, units)


def multinomials(rows, h, effects):
    """One study's log-likelihood at rows of (log s_1, log s_0, m_1, m_0). ``h`` is by row."""
    order, total = np.argsort(h), 0.0
    for g, (positive, negative) in enumerate([("TP", "FN"), ("FP", "TN")]):
        above = rows[positive].to_numpy()[order]
        n = above[0] + rows[negative].to_numpy()[order][0]
        cdf = stats.logistic.cdf(h[order], effects[:, [2 + g]], np.exp(effects[:, [g]]))
        cells = np.diff(cdf, prepend=0.0, append=1.0)
        counts = -np.diff(above, prepend=n, append=0)
        ways = special.gammaln(n + 1) - special.gammaln(counts + 1).sum()
        total = total + ways + special.xlogy(counts, cells).sum(axis=1)
    return total


def by_prior_sampling(loglik, mean, matrix, rng, size=200_000):
    """The log of a likelihood's mean over normal effects, and its Monte Carlo error."""
    return _log_mean(loglik(rng.multivariate_normal(mean, matrix, size, method="eigh")))


def on_the_ridge(row, h, mean, matrix, rng, size=200_000):
    """For a study of one threshold, by importance sampling of log s and the logits (m - h) / s."""
    y, n = row[["TP", "FP"]].to_numpy()[0], (row["TP"] + row["FN"], row["FP"] + row["TN"])
    n = np.ravel(n)
    centre = special.logit((y + 0.5) / (n + 1))
    of_logits = stats.t(5, centre, np.sqrt(1 / (y + 0.5) + 1 / (n - y + 0.5)))
    of_scales = stats.multivariate_t(mean[:2], matrix[:2, :2], df=5)
    logits, log_s = of_logits.rvs((size, 2), rng), of_scales.rvs(size, rng)
    effects = np.hstack([log_s, h + logits * np.exp(log_s)])
    target = stats.binom.logpmf(y, n, special.expit(logits)).sum(axis=1) + log_s.sum(axis=1)
    target += stats.multivariate_normal(mean, matrix).logpdf(effects)
    return _log_mean(target - of_logits.logpdf(logits).sum(axis=1) - of_scales.logpdf(log_s))


def _log_mean(log_weights):
    weights = np.exp(log_weights - log_weights.max())
    error = weights.std() / weights.mean() / np.sqrt(len(weights))
    return log_weights.max() + np.log(weights.mean()), error


def hsroc(table, alpha, theta, beta):
    """Each row's log-likelihood, given its own accuracy, threshold and shape."""
    true = special.expit((theta + alpha / 2) * np.exp(-beta / 2))
    false = special.expit((theta - alpha / 2) * np.exp(beta / 2))
    tp, fn, fp, tn = table[["TP", "FN", "FP", "TN"]].to_numpy().T
    return stats.binom.logpmf(tp, tp + fn, true) + stats.binom.logpmf(fp, fp + tn, false)


def non_evaluable(table, effects):
    """Each row's log-likelihood, given its own three or four effects."""
    diseased, others = table[["TP", "FN", "NEP"]].to_numpy(), table[["TN", "FP", "NEN"]].to_numpy()
    total = 0.0
    for g, counts in enumerate([diseased, others]):
        if effects.shape[1] == 4:
            logits = np.column_stack([effects[:, g], 0 * effects[:, g], effects[:, 2 + g]])
            p = special.softmax(logits, axis=1)
            total += stats.multinomial.logpmf(counts, counts.sum(axis=1), p)
        else:
            p = special.expit(effects[:, g])
            total += stats.binom.logpmf(counts[:, 0], counts[:, :2].sum(axis=1), p)
    if effects.shape[1] == 3:
        n = diseased.sum(axis=1)
        total += stats.binom.logpmf(n, n + others.sum(axis=1), special.expit(effects[:, 2]))
    return total
