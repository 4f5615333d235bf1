"""Integrate many normal effects out of binary readings, by expectation propagation (Minka 2001).

Reading r of unit i has the probability t_r(f_r) of tilted.py, in its k predictors::

    f_r = mean_r + Z_r u_i + v[cell_r],    u_i ~ N(0, I),    v ~ N(0, K)

The effects u_i are the unit's own, and all units share v. Each t_r is replaced by a normal *site*
exp(h_r'f - f'T_r f / 2), chosen so that the posterior's mean and variance of f_r stay the same when
t_r itself is put back. For binary readings this is far nearer than Laplace's approximation (Hall et
al. 2020), and ``Propagation.correction`` measures what remains.

Shapes: R readings in all; a batch has B units, each of n readings, m own effects and l cells.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..types import Array
from . import rules
from .tilted import tilted

_TOLERANCE, _SWEEPS, _MEMORY = 1e-8, 150, 6


class Loadings(NamedTuple):
    """Each reading's terms: term t adds ``values[value[r, t]]`` times an effect to a predictor.

    ``predictor`` is (terms,). ``group`` (R, terms) has one code for the readings that share that
    term's effect. ``values[0]`` must be 0.
    """

    predictor: Array
    group: Array
    value: Array


@dataclass(frozen=True)
class Inputs:
    """``mean`` (R,) is that of the first predictor. Without ``shared``, which is K, v is 0."""

    mean: Array
    values: Array
    d: float
    nu: float
    shared: Array | None = None


class Batch(NamedTuple):
    """Units of about one size, padded with readings numbered R, which load on nothing.

    ``rows`` is (B, n). ``places`` (B, n, k, m) points into the values. ``cells`` is (B, l), and
    ``member`` (B, n, k, l) is 1 at each reading's cell.
    """

    units: Array
    rows: Array
    places: Array
    cells: Array
    member: Array


@dataclass(frozen=True)
class Posterior:
    """The normal posterior that some sites give.

    Attributes
    ----------
    mean, covariance
        Of the predictors: (R, k) and (R, k, k).
    effects
        For each batch, the mean (B, w) and covariance (B, w, w) of u and then v, and each
        predictor's covariance with those, (B, n, k, w).
    h_u, precision
        For each batch, the own effects' linear term (B, m) and precision (B, m, m), given v = 0.
    linear, quadratic
        With u integrated out, the sites are exp(linear'v - v' quadratic v / 2), up to a constant.
    """

    mean: Array
    covariance: Array
    effects: list[tuple[Array, Array, Array]]
    h_u: list[Array]
    precision: list[Array]
    linear: Array
    quadratic: Array


@dataclass(frozen=True)
class Solution:
    """log L, its terms for each unit if v is 0, and its derivatives in each field of ``Inputs``."""

    value: float
    by_unit: Array
    gradient: Inputs
    posterior: Posterior


def _ranks(owner: Array, code: Array) -> Array:
    """Each code's rank among the distinct codes of its owner."""
    pairs, rank = np.unique(owner * (code.max() + 1) + code, return_inverse=True)
    return rank - np.searchsorted(pairs, owner * (code.max() + 1))


def _solve(a: Array, b: Array) -> Array:
    return b / a if a.shape[-1] == 1 else np.linalg.solve(a, b)


def _times(matrix: Array, vector: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrix, vector)


class Propagation:
    """One table's readings. Unit i stands for ``counts[i]`` equal ones.

    It keeps the last sites, from which the next solution starts.
    """

    def __init__(
        self,
        unit: Array,
        counts: Array,
        cell: Array,
        loadings: Loadings,
        links: Array,
        signs: Array,
    ) -> None:
        self.unit, self.counts, self.cell, self.links, self.signs = unit, counts, cell, links, signs
        self.k, self.weights = int(loadings.predictor.max()) + 1, counts[unit]
        self.sites = np.zeros((len(unit), self.k, 1 + self.k))
        place, column = _ranks(unit, np.arange(len(unit))), _ranks(unit, cell)
        terms = loadings.group.shape[1]
        codes = loadings.group + np.arange(terms) * (loadings.group.max() + 1)
        self._effects = effect = _ranks(unit.repeat(terms), codes.ravel()).reshape(-1, terms)
        size_class = np.round(2 * np.log2(np.bincount(unit)))
        self.batches = []
        for size in np.unique(size_class):
            units = np.flatnonzero(size_class == size)
            position = np.cumsum(size_class == size) - 1
            own = size_class[unit] == size
            b, n = position[unit[own]], place[own]
            rows = np.full((len(units), n.max() + 1), len(unit))
            rows[b, n] = np.flatnonzero(own)
            index = np.zeros((*rows.shape, self.k, effect[own].max() + 1), np.int64)
            index[b[:, None], n[:, None], loadings.predictor, effect[own]] = loadings.value[own]
            cells = np.zeros((len(units), column[own].max() + 1), np.int64)
            member = np.zeros((*rows.shape, self.k, cells.shape[1]))
            cells[b, column[own]], member[b, n, 0, column[own]] = cell[own], 1.0
            self.batches.append(Batch(units, rows, index, cells, member))

    def _posterior(self, inputs: Inputs, designs: list[Array], sites: Array) -> Posterior:
        """Each unit's u is eliminated first, which leaves one system in v."""
        size, k = 0 if inputs.shared is None else len(inputs.shared), self.k
        padded = np.concatenate([sites, np.zeros((1, k, 1 + k))])
        # The linear term about the prior mean, in place of h.
        padded[:-1, :, 0] -= sites[:, :, 1] * inputs.mean[:, None]
        linear, quadratic, parts, precisions = np.zeros(size), np.zeros((size, size)), [], []
        for batch, design in zip(self.batches, designs, strict=True):
            own, m = padded[batch.rows], batch.places.shape[-1]
            flat = design.reshape(len(design), -1, design.shape[-1]).swapaxes(1, 2)
            weighted = np.einsum("bnij,bnjw->bniw", own[..., 1:], design)
            gram = flat @ weighted.reshape(len(design), -1, design.shape[-1])
            h = _times(flat, own[..., 0].reshape(len(design), -1))
            precisions.append(gram[:, :m, :m] + np.eye(m))
            covariance = np.linalg.inv(precisions[-1])
            follow = covariance @ gram[:, :m, m:]
            parts.append((h[:, :m], covariance, follow))
            if size:
                counts, cells = self.counts[batch.units, None], batch.cells
                h_v = h[:, m:] - _times(follow.swapaxes(1, 2), h[:, :m])
                schur = counts[..., None] * (gram[:, m:, m:] - gram[:, m:, :m] @ follow)
                linear += np.bincount(cells.ravel(), (counts * h_v).ravel(), size)
                pairs = (size * cells[:, :, None] + cells[:, None]).ravel()
                quadratic += np.bincount(pairs, schur.ravel(), size**2).reshape(size, size)
        if inputs.shared is not None:
            v_mean, v_covariance = shared_moments(inputs.shared, linear, quadratic)
        mean, variance, effects = np.zeros((len(padded), k)), np.zeros((len(padded), k, k)), []
        for batch, design, (h_u, joint, follow) in zip(self.batches, designs, parts, strict=True):
            centre = _times(joint, h_u)
            if size:
                v = v_mean[batch.cells]
                of_v = v_covariance[batch.cells[..., None], batch.cells[:, None]]
                centre, cross = np.hstack([centre - _times(follow, v), v]), -follow @ of_v
                own = joint - cross @ follow.swapaxes(1, 2)
                joint = np.block([[own, cross], [cross.swapaxes(1, 2), of_v]])
            flat = design.reshape(len(design), -1, design.shape[-1])
            moved = (flat @ joint).reshape(design.shape)
            mean[batch.rows] = np.einsum("bniw,bw->bni", design, centre)
            variance[batch.rows] = np.einsum("bniw,bnjw->bnij", moved, design)
            effects.append((centre, joint, moved))
        mean[:-1, 0] += inputs.mean
        h_us = [part[0] for part in parts]
        return Posterior(mean[:-1], variance[:-1], effects, h_us, precisions, linear, quadratic)

    def _cavity(self, posterior: Posterior, sites: Array) -> tuple[Array, Array]:
        """Each reading's predictors given all other sites: (I - S T)^-1 times m - S h, and S."""
        s, h, t = posterior.covariance, sites[..., 0], sites[..., 1:]
        both = np.concatenate([(posterior.mean - _times(s, h))[..., None], s], axis=2)
        both = _solve(np.eye(self.k) - np.einsum("rij,rjk->rik", s, t), both)
        return np.ascontiguousarray(both[..., 0]), np.ascontiguousarray(both[..., 1:])

    def _matched(self, inputs: Inputs, mean: Array, covariance: Array) -> Array:
        """For the cavity N(m, V), and log Z's slope a and curvature B::

        h = (I - B V)^-1 (a + B m),    T = (I - B V)^-1 B
        """
        _, a, b = tilted(self.links, self.signs, mean, covariance, inputs.d, inputs.nu)
        both = np.concatenate([(a + _times(b, mean))[..., None], b], axis=2)
        return _solve(np.eye(self.k) - np.einsum("rij,rjk->rik", b, covariance), both)

    def solve(self, inputs: Inputs, slopes_in: tuple[str, ...] = ()) -> Solution | None:
        """None if the sites do not settle. The derivatives in d and nu are 0 unless asked for."""
        designs = [inputs.values[batch.places] for batch in self.batches]
        if inputs.shared is not None:
            designs = [
                np.concatenate([z, b.member], 3) for z, b in zip(designs, self.batches, strict=True)
            ]
        with np.errstate(all="ignore"):
            for damping, start in ((0.8, self.sites), (0.3, np.zeros_like(self.sites))):
                try:
                    posterior = self._settle(inputs, designs, start, damping)
                except np.linalg.LinAlgError:
                    continue
                if posterior is not None:
                    return self._solution(inputs, posterior, slopes_in)
        return None

    def _settle(
        self, inputs: Inputs, designs: list[Array], sites: Array, damping: float
    ) -> Posterior | None:
        """Update all sites at once. Near the end, Anderson's (1965) extrapolation saves sweeps."""
        steps: list[Array] = []
        ends: list[Array] = []
        for _ in range(int(_SWEEPS / damping)):
            posterior = self._posterior(inputs, designs, sites)
            step = self._matched(inputs, *self._cavity(posterior, sites)) - sites
            change = np.abs(step).max() / (1 + np.abs(sites).max())
            if not change > _TOLERANCE:
                self.sites = sites if np.isfinite(change) else self.sites
                return posterior if np.isfinite(change) else None
            sites = sites + damping * step
            steps, ends = [*steps[-_MEMORY:], step.ravel()], [*ends[-_MEMORY:], sites.ravel()]
            if change > 0.03:
                steps, ends = [], []
            elif len(steps) > 1:
                differences = np.diff(steps, axis=0)
                gram = differences @ differences.T
                gram += 1e-10 * np.diag(np.diag(gram))
                mixture = np.linalg.solve(gram, differences @ steps[-1])
                sites = sites - (mixture @ np.diff(ends, axis=0)).reshape(sites.shape)
        return None

    def _solution(
        self, inputs: Inputs, posterior: Posterior, slopes_in: tuple[str, ...]
    ) -> Solution:
        """log L = log Integral prod sites x prior + sum_r log(E t_r / E site_r), in the cavities.

        At the sites' fixed point, their own movement adds nothing to the derivatives.
        """
        h, t, prior = self.sites[..., 0], self.sites[..., 1:], inputs.mean
        m, v = self._cavity(posterior, self.sites)

        def log_z(at: Inputs) -> Array:
            return tilted(self.links, self.signs, m, v, at.d, at.nu)[0]

        slope = h - _times(t, m)
        of_site = (m * (h + slope) + slope * _times(posterior.covariance, slope)).sum(axis=1)
        of_site -= np.log(np.linalg.det(np.eye(self.k) + v @ t))
        terms = log_z(inputs) - of_site / 2 + prior * (h[:, 0] - t[:, 0, 0] * prior / 2)
        by_unit = np.bincount(self.unit, terms)
        alpha, d_values = h - _times(t, posterior.mean), np.zeros(len(inputs.values))
        parts = zip(
            self.batches, posterior.effects, posterior.h_u, posterior.precision, strict=True
        )
        for batch, (centre, _, moved), h_u, precision in parts:
            quadratic = (h_u * np.linalg.solve(precision, h_u[..., None])[..., 0]).sum(axis=1)
            by_unit[batch.units] += (quadratic - np.linalg.slogdet(precision)[1]) / 2
            # Padding loads on values[0] alone, so any reading may stand for it.
            rows, own = batch.rows % len(alpha), batch.places.shape[-1]
            d_z = alpha[rows][..., None] * centre[:, None, None, :own] - t[rows] @ moved[..., :own]
            d_z *= self.counts[batch.units, None, None, None]
            d_values += np.bincount(batch.places.ravel(), d_z.ravel(), len(d_values))
        value, d_shared = float(self.counts @ by_unit), None
        if inputs.shared is not None:
            system = np.eye(len(inputs.shared)) + posterior.quadratic @ inputs.shared
            solved = np.linalg.solve(system, np.c_[posterior.linear, posterior.quadratic])
            (a, r), log_det = np.hsplit(solved, [1]), np.linalg.slogdet(system)[1]
            value += float(posterior.linear @ inputs.shared @ a[:, 0] - log_det) / 2
            d_shared = (a @ a.T - r) / 2
        slopes = {"d": 0.0, "nu": 0.0}
        for name in slopes_in:
            at = getattr(inputs, name)
            above, below = (
                log_z(replace(inputs, **{name: at * by})) for by in (1 + 1e-5, 1 - 1e-5)
            )
            slopes[name] = float(self.weights @ (above - below)) / (2e-5 * at)
        gradient = Inputs(self.weights * alpha[:, 0], d_values, slopes["d"], slopes["nu"], d_shared)
        return Solution(value, by_unit, gradient, posterior)

    def moments(self, solution: Solution) -> tuple[Array, Array]:
        """Of each reading's effects: the mean (R, terms) and covariance (R, terms, terms)."""
        size, terms = self._effects.shape
        mean, covariance = np.zeros((size, terms)), np.zeros((size, terms, terms))
        for batch, (centre, joint, _) in zip(self.batches, solution.posterior.effects, strict=True):
            b, n = np.nonzero(batch.rows < len(self.unit))
            rows = batch.rows[b, n]
            own = self._effects[rows]
            mean[rows] = centre[b[:, None], own]
            covariance[rows] = joint[b[:, None, None], own[..., None], own[:, None]]
        return mean, covariance

    def correction(self, inputs: Inputs, solution: Solution, points: Array) -> tuple[Array, Array]:
        """For v = 0: each unit's exact log-likelihood less that of ``solution``, and its variance.

        This is importance sampling from the unit's normal posterior, on ``points[i]`` Sobol points.
        Their tails are stretched, as the true posterior is skewed, and each unit shifts them by its
        own fixed amount, so that errors cancel between units.
        """
        means = np.zeros((len(self.counts), rules.REPLICATES))
        for batch, (centres, covariances, _) in zip(
            self.batches, solution.posterior.effects, strict=True
        ):
            for b, i in enumerate(batch.units):
                real, used = batch.rows[b] < len(self.unit), batch.places[b].any(axis=(0, 1))
                rows, design = batch.rows[b, real], inputs.values[batch.places[b, real]][..., used]
                root = linalg.cholesky(covariances[b][np.ix_(used, used)])
                rng, size = np.random.default_rng(i), int(points[i]) // rules.REPLICATES
                links, signs = np.tile(self.links[rows], size), np.tile(self.signs[rows], size)
                for part in range(rules.REPLICATES):
                    shifted = (rules.uniform(len(root), size // 2) + rng.random(len(root))) % 1
                    x = special.ndtri(np.clip(shifted, 1e-12, 1 - 1e-12))
                    x = np.vstack([x, -x])
                    u = centres[b, used] + 5 * np.sinh(x / 5) @ root
                    f = (u @ design.reshape(-1, len(root)).T).reshape(size, len(rows), self.k)
                    f[..., 0] += inputs.mean[rows]
                    f, exact = f.reshape(-1, self.k), np.zeros((len(links), self.k, self.k))
                    log_t = tilted(links, signs, f, exact, inputs.d, inputs.nu)[0].reshape(size, -1)
                    prior_over_proposal = np.log(np.cosh(x / 5)) + (x**2 - u**2) / 2
                    log_w = log_t.sum(axis=1) + prior_over_proposal.sum(axis=1)
                    log_w += np.log(np.diag(root)).sum() - solution.by_unit[i]
                    means[i, part] = np.exp(log_w).mean()
        mean = means.mean(axis=1)
        return np.log(mean), means.var(axis=1, ddof=1) / rules.REPLICATES / mean**2


def shared_moments(prior: Array, linear: Array, quadratic: Array) -> tuple[Array, Array]:
    """The mean and covariance of v, in a form that lets its ``prior`` covariance be singular."""
    covariance = np.linalg.solve(np.eye(len(prior)) + prior @ quadratic, prior)
    return covariance @ linear, covariance
