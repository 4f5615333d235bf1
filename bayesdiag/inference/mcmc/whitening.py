"""A change of variables that makes the posterior near standard normal, for any number of clones.

Readers' effects are the hard part. Few subjects leave them near their prior, many pin them down
but tie them to the intercept, and their standard deviation moves between the two cases, so
neither centring nor its opposite suits all data. Here a normal approximation to the likelihood
gives the effects' mean and spread *given* that standard deviation, and NUTS samples standardised
residuals. The Jacobian is exact, so the approximation changes efficiency and never the posterior.

With K clones, the clones' mean effect (which the parameters follow) and their deviations from it
(which they do not) are standardised separately.

NUTS moves xi: p numbers for the parameters, then for each clone k, j numbers e_k for the effects
and ``rest`` numbers r_k for the other latent variables. In the fields of ``Whitening``, with
(lambda, mu, g) = spectra, and products of vectors taken by element::

    base  = centre[:p] + root @ xi[:p]
    sd    = constrain(base[scales])
    c, d  = (1 + sd^2 lambda)^(-1/2), (1 + sd^2 mu)^(-1/2)
    z     = bases[0] @ (c (sd g c + mean(e)))             the clones' mean effect
    z_k   = z + bases[1] @ (d (e_k - mean(e)))
    theta = base + follow @ (sd z - centre[p : p + j])    on the unconstrained scale
    b_k   = centre[p + j :] + track @ (base - centre[:p]) + r_k

    log Jacobian = sum(log c) + (K - 1) sum(log d) + constant
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ...numerics import optimise
from ...numerics.compiled.jit import jit
from ...numerics.compiled.kernel import Kernel, call
from ...numerics.compiled.memory import floats, inner, ints, shaped, vector, view
from ...numerics.compiled.slots import Slots, require, takes
from ...numerics.compiled.small import add_scaled, dot
from ...numerics.transforms import constrain, constrain_one, unconstrain
from ...numerics.types import Array
from .log_density import LogDensity

_SIZES, _WEIGHTS, _CENTRE, _ROOT, _SCALES, _RANGES, _SPECTRA, _BASES, _FOLLOW, _TRACK = range(1, 11)


def _check(slots: Slots) -> None:
    p, j, rest, copies, kept = slots.counts(_SIZES, 5)
    n = j + rest
    require(copies > 0 and kept <= n, "the draws keep only latent variables that there are")
    slots.argument(p + copies * n)
    slots.kernel(0, p + n + 2)
    slots.ints(_SCALES, j, below=p)
    sizes = {_WEIGHTS: 2, _CENTRE: p + n, _ROOT: p * p, _RANGES: 2 * j, _SPECTRA: 3 * j}
    for slot, size in (sizes | {_BASES: 2 * j * j, _FOLLOW: p * j}).items():
        slots.floats(slot, size)
    require(slots.floats(_TRACK).size in (0, rest * p), "each latent variable has its track")


@jit
def _forward(handle: int, xi: Array) -> tuple[Array, Array, Array, float]:
    """Each clone's argument, ``base``, a tape for the gradient, and the log Jacobian.

    The tape has shape (7, j). Its rows are sd, its slope in ``base``, c, d, mean(e), and z in the
    eigenbasis and in its own.
    """
    p, j, rest, copies = ints(handle, _SIZES)[:4]
    centre, root, scales = (
        floats(handle, _CENTRE),
        shaped(handle, _ROOT, (p, p)),
        ints(handle, _SCALES),
    )
    ranges, spectra = floats(handle, _RANGES), floats(handle, _SPECTRA)
    bases, follow = shaped(handle, _BASES, (2, j, j)), shaped(handle, _FOLLOW, (p, j))
    track, weights = floats(handle, _TRACK), floats(handle, _WEIGHTS)
    n, log_jacobian = j + rest, 0.0
    base, rows, tape = np.empty(p), np.zeros((copies, p + n + 2)), np.zeros((7, j))
    for a in range(p):
        base[a] = centre[a] + dot(root[a], xi)
    sd, slope, volume = 0.0, 0.0, 1.0
    for a in range(j):
        if a == 0 or scales[a] != scales[a - 1]:
            sd, slope, _, _ = constrain_one(base[scales[a]], ranges[a], ranges[j + a])
        tape[0, a], tape[1, a] = sd, slope
        tape[2, a] = 1.0 / math.sqrt(1.0 + sd * sd * spectra[a])
        if copies > 1:
            tape[3, a] = 1.0 / math.sqrt(1.0 + sd * sd * spectra[j + a])
            log_jacobian += (copies - 1) * math.log(tape[3, a])
        # One logarithm serves many factors.
        volume *= tape[2, a]
        if volume < 1e-150 or a == j - 1:
            log_jacobian, volume = log_jacobian + math.log(volume), 1.0
        for k in range(copies):
            tape[4, a] += xi[p + k * n + a] / copies
        tape[5, a] = tape[2, a] * (sd * spectra[2 * j + a] * tape[2, a] + tape[4, a])
    pooled = tape[5]
    for a in range(j):
        tape[6, a] = dot(bases[0, a], pooled)
    deviation = np.empty(j)
    for b in range(j):
        deviation[b] = tape[0, b] * tape[6, b] - centre[p + b]
    for a in range(p):
        total = base[a] + dot(follow[a], deviation)
        for k in range(copies):
            rows[k, a] = total
    for k in range(copies):
        for a in range(j if copies > 1 else 0):
            deviation[a] = tape[3, a] * (xi[p + k * n + a] - tape[4, a])
        for a in range(j):
            rows[k, p + a] = tape[6, a] + (dot(bases[1, a], deviation) if copies > 1 else 0.0)
        rows[k, p + n], rows[k, p + n + 1] = weights[0], weights[1]
    for a in range(j, n):
        total = centre[p + a]
        for b in range(p if track.size else 0):
            total += track[(a - j) * p + b] * (base[b] - centre[b])
        for k in range(copies):
            rows[k, p + a] = total + xi[p + k * n + a]
    return rows, base, tape, log_jacobian


@takes(_check)
def _density(handle: int, x_address: int, gradient_address: int) -> float:
    """The sum of the clones' log-densities and the log Jacobian. Writes its gradient in xi."""
    xi, gradient = vector(handle, x_address), vector(handle, gradient_address)
    p, j, rest, copies = ints(handle, _SIZES)[:4]
    root, scales, spectra = (
        shaped(handle, _ROOT, (p, p)),
        ints(handle, _SCALES),
        floats(handle, _SPECTRA),
    )
    bases, follow = shaped(handle, _BASES, (2, j, j)), shaped(handle, _FOLLOW, (p, j))
    track = floats(handle, _TRACK)
    rows, _, tape, total = _forward(handle, xi)
    n = j + rest
    grad, summed, turned = np.empty(p + n + 2), np.zeros(p + n), np.empty(j)
    d_sd, d_pooled = np.zeros(j), np.zeros(j)
    for k in range(copies):
        total += call(inner(handle, 0), rows[k], grad)
        for a in range(p + n):
            summed[a] += grad[a]
        for a in range(j, n):
            gradient[p + k * n + a] = grad[p + a]
        if copies > 1:
            for b in range(j):
                turned[b] = 0.0
            for a in range(j):
                add_scaled(turned, bases[1, a], grad[p + a])
            for b in range(j):
                gradient[p + k * n + b] = turned[b] * tape[3, b]
                d_pooled[b] -= turned[b] * tape[3, b]
                residual = xi[p + k * n + b] - tape[4, b]
                d_sd[b] -= turned[b] * residual * tape[0, b] * spectra[j + b] * tape[3, b] ** 3
    for b in range(j):
        turned[b] = 0.0
    followed = np.zeros(j)
    for b in range(p):
        add_scaled(followed, follow[b], summed[b])
    for a in range(j):
        d_sd[a] += followed[a] * tape[6, a]
        add_scaled(turned, bases[0, a], summed[p + a] + followed[a] * tape[0, a])
    for a in range(j):
        sd, spread, drift = tape[0, a], tape[2, a], spectra[2 * j + a]
        shrink = sd * spectra[a] * spread**2
        d_sd[a] += turned[a] * (
            drift * spread**2 - shrink * spread * (2 * sd * drift * spread + tape[4, a])
        )
        d_sd[a] -= shrink + (copies - 1) * sd * spectra[j + a] * tape[3, a] ** 2
        summed[scales[a]] += d_sd[a] * tape[1, a]
        for k in range(copies):
            gradient[p + k * n + a] += (d_pooled[a] + turned[a] * spread) / copies
    for a in range(j, n if track.size else j):
        for b in range(p):
            summed[b] += track[(a - j) * p + b] * summed[p + a]
    for a in range(p):
        add_scaled(gradient, root[a], summed[a])
    return total


@takes(_check)
def _draw(handle: int, x_address: int, out_address: int) -> float:
    """Write the parameters before they follow the effects, then the clones' mean argument."""
    rows, base, _, _ = _forward(handle, vector(handle, x_address))
    p, kept = base.size, ints(handle, _SIZES)[4]
    out = view(out_address, 2 * p + kept)
    for a in range(p):
        out[a] = base[a]
    for a in range(p + kept):
        total = 0.0
        for k in range(len(rows)):
            total += rows[k, a]
        out[p + a] = total / len(rows)
    return 0.0


ENTRIES = (_density, _draw)


@dataclass(frozen=True)
class Whitening:
    """The constants of the change of variables.

    Attributes
    ----------
    centre : (p + j + rest,)
        The parameters, the effects (times their sd), then the other latent variables.
    root : (p, p)
        A square root of the parameters' covariance.
    scales : (j,)
        For each effect, where its sd is among the parameters.
    spectra : (3, j)
        Eigenvalues of the effects' information, with the parameters free and then fixed, and the
        likelihood's slope at 0 in the first eigenbasis.
    bases : (2, j, j)
        The two eigenbases, as columns.
    follow : (p, j)
        How the parameters move with the effects.
    track : (rest, p), or empty
        How the other latent variables move with the parameters.
    """

    centre: Array
    root: Array
    scales: Array
    spectra: Array
    bases: Array
    follow: Array
    track: Array

    @classmethod
    def plain(cls, density: LogDensity) -> "Whitening":
        """No change but a shift to the starting point."""
        none = np.zeros(0)
        return cls(density.start, np.eye(density.size), none.astype(int), none, none, none, none)

    @classmethod
    def at_mode(cls, density: LogDensity) -> "Whitening":
        """From a factory model's normal approximation, with the effects' sd held fixed."""
        model = density.factory_model
        if model is None:
            return cls.plain(density)
        p, j, kernel = model.space.size, model.space.n_effects, density.integrated_kernel()
        scales = model.space.effects.scales if model.space.effects else np.zeros(0, dtype=int)
        # Coefficients are searched in their own units, whatever the covariates' scales.
        units = [
            np.atleast_2d(q.scale) if np.ndim(q.scale) == 2 else np.eye(q.size)
            for q in model.space.parameters
        ]
        bounded = np.isfinite(density.lower) | np.isfinite(density.upper)
        basis = np.where(bounded[:, None] | bounded, np.eye(p), linalg.block_diag(*units))
        basis = np.delete(linalg.block_diag(basis, np.eye(j)), np.unique(scales), axis=1)
        start = np.append(density.start[:p], np.zeros(j))

        def log_posterior(w: Array) -> tuple[float, Array]:
            value, gradient = kernel(np.append(start + basis @ w, [1.0, 1.0]))
            return value, gradient[:-2] @ basis

        everywhere = np.full(basis.shape[1], np.inf)
        mode = optimise.maximise(
            log_posterior,
            np.zeros(len(everywhere)),
            -everywhere,
            everywhere,
            tolerance=1e-3,
            noise=1e-3,
        )
        steps = np.full(len(everywhere), 1e-4)
        hessian = optimise.positive_definite(
            optimise.curvature(log_posterior, mode.x, steps, -everywhere, everywhere)
        )
        point, m = start + basis @ mode.x, len(everywhere) - j
        covariance = linalg.inv(hessian[:m, :m] + 0.05 * np.eye(m))
        root = np.eye(density.size)
        free = np.setdiff1d(np.arange(p), scales)
        root[np.ix_(free, free)] = basis[free, :m] @ linalg.cholesky(covariance, lower=True)

        sd = constrain(point[scales], density.lower[scales], density.upper[scales])
        effects, follow = sd * point[p:], np.zeros((density.size, j))
        follow[:p] = -basis[:p, :m] @ covariance @ hessian[:m, m:] / sd
        fixed = (hessian[m:, m:] - np.eye(j)) / np.outer(sd, sd)
        freed = fixed - hessian[m:, :m] @ covariance @ hessian[:m, m:] / np.outer(sd, sd)
        spectra, bases = np.zeros((3, j)), np.zeros((2, j, j))
        for position in np.unique(scales):
            group = np.flatnonzero(scales == position)
            for i, information in enumerate((freed, fixed)):
                values, bases[i][np.ix_(group, group)] = linalg.eigh(
                    information[np.ix_(group, group)]
                )
                spectra[i, group] = np.maximum(values, 0.0)
            precision = spectra[0, group] + sd[group] ** -2
            spectra[2, group] = precision * (effects[group] @ bases[0][np.ix_(group, group)])
            # One EM step gives the sd a better start.
            better = np.sqrt(np.mean(effects[group] ** 2 + 1 / precision))
            moved = unconstrain(better, density.lower[position], density.upper[position])
            point[position] = moved if np.isfinite(moved) else point[position]
            root[position, position] = 1 / np.sqrt(1 + len(group))
        centre = density.start.copy()
        centre[:p], centre[density.size : density.size + j] = point[:p], effects
        return cls(centre, root, scales, spectra, bases, follow, np.zeros(0))

    def adapted(self, base: Array, draws: Array, shrink: float) -> "Whitening":
        """Centre on the draws of the last stage of cloning, with variances times ``shrink``."""
        p, j = base.shape[1], len(self.scales)
        centre, track = self.centre.copy(), self.track
        centre[:p] = base.mean(axis=0)
        # Along principal axes, so that NUTS can rescale a direction that does not shrink.
        sd = np.maximum(base.std(axis=0), 1e-12)
        standard = (base - centre[:p]) / sd
        values, vectors = linalg.eigh(standard.T @ standard / len(base))
        root = sd[:, None] * vectors * np.sqrt(shrink * np.maximum(values, 1e-12))
        others = draws[:, p + j :]
        if others.shape[1]:
            centre[p + j :] = others.mean(axis=0)
            track = np.linalg.lstsq(standard, others - centre[p + j :], rcond=1e-4)[0].T / sd
        return replace(self, centre=centre, root=root, track=track)

    def kernels(self, density: LogDensity, clones: int) -> tuple[Kernel, Kernel]:
        """The density of ``clones`` copies of the data, and the map from its draws."""
        p, j, n = density.size, len(self.scales), len(self.centre) - density.size
        # Without latent variables the clones are equal, and one stands for all.
        copies = clones if n else 1
        data = (
            density.kernel,
            [p, j, n - j, copies, density.n_kept],
            [1 / copies, clones / copies],
            self.centre,
            self.root,
            self.scales,
            np.array([density.lower[self.scales], density.upper[self.scales]], dtype=float),
            self.spectra,
            self.bases,
            self.follow,
            self.track,
        )
        return Kernel(_density, p + copies * n, *data), Kernel(_draw, p + copies * n, *data)
