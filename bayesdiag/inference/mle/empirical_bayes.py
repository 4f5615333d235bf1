"""Rows that depend on random effects, such as each reader's sensitivity, by empirical Bayes."""

import numpy as np
import pandas as pd
from scipy import linalg

from ...core.model import Model
from ...numerics.quadrature.effects import find_mode
from ...numerics.types import Array
from .estimates import BOUNDARY, ESTIMABLE, UNDECIDED, rows_table
from .wald import WaldSummary


def effect_rows(model: Model, wald: WaldSummary, scales: Array, upper: Array) -> pd.DataFrame:
    """Each such row g(theta, z) at the effects' posterior mode (Kass and Steffey 1989).

    With V the covariance of theta, (p, p), P the precision of z at its mode, (j, j), and M the
    mixed second derivatives of the log-likelihood, (j, p), the mode moves by P^-1 M, and::

        var(g) = a V a' + g_z P^-1 g_z',    a = g_theta + g_z P^-1 M

    The rows are computed twice: at the estimate, and with the effects' standard deviations,
    ``theta[scales]``, at ``upper[scales]``. An estimate of 0 would otherwise make all readers equal
    with certainty. That accounts for their uncertainty, so V leaves them out.
    """
    p, kernel = len(wald.theta), model.likelihood.conditional_loglik()
    free = ~np.isin(np.arange(p), scales)
    values, vectors = linalg.eigh(np.nan_to_num(wald.theta_covariance) * np.outer(free, free))
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    answers = []
    for theta in (wald.theta, np.where(free, wald.theta, upper)):
        mode = find_mode(kernel, theta)
        assert mode is not None
        z_covariance = linalg.inv(mode.precision)
        # The squared derivatives of g along these moves sum to its variance.
        with_theta = [root.T, (z_covariance @ mode.mixed @ root).T]
        given_theta = [np.zeros((len(z_covariance), p)), linalg.cholesky(z_covariance)]
        x, moves = np.append(theta, mode.effects), np.block([with_theta, given_theta])
        params = model.space.params(np.vstack([x, x + 1e-4 * moves]))
        rows = [row for row in model.measures(params) if row.conditional]
        g = np.array([row.values for row in rows]).reshape(len(rows), len(moves) + 1)
        answers.append((g[:, 0], np.linalg.norm(g[:, 1:] - g[:, :1], axis=1) / 1e-4))
    table = rows_table(rows, *answers[0])
    table["other_estimate"], table["other_se"] = answers[1]
    # These inherit any doubt about the measure that they belong to.
    parents = [key.split("[")[0].removesuffix("_difference") for key in table.index]
    verdicts = wald.table["verdict"].reindex(parents).fillna(ESTIMABLE)
    table["verdict"] = verdicts.replace(BOUNDARY, ESTIMABLE).to_numpy()
    lost = ~table["verdict"].isin([ESTIMABLE, UNDECIDED])
    table.loc[lost, ["estimate", "se", "other_estimate", "other_se"]] = np.nan
    return table
