"""A change of variables that makes the posterior near standard normal, for any number of clones.

Readers' effects are the hard part. Few subjects leave them near their prior, many pin them down
but tie them to the intercept, and their standard deviation moves between the two cases, so
neither centring nor its opposite suits all data. Here a normal approximation to the likelihood
gives the effects' mean and spread *given* that standard deviation, and NUTS samples standardised
residuals. The Jacobian is exact, so the approximation changes efficiency and never the posterior.

With K clones, the clones' mean effect (which the parameters follow) and their deviations from it
(which they do not) are standardised separately.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ...numerics import optimise
from ...numerics.compiled.jit import jit
from ...numerics.compiled.kernel import Kernel, call
from ...numerics.compiled.memory import floats, inner, ints, shaped, vector, view
from ...numerics.compiled.small import add_scaled, dot
from ...numerics.transforms import constrain, constrain_one, unconstrain
from ...numerics.types import Array
from .log_density import LogDensity

_SIZES, _WEIGHTS, _CENTRE, _ROOT, _SCALES, _RANGES, _SPECTRA, _BASES, _FOLLOW, _TRACK = range(1, 11)


@jit
def _forward(handle: int, xi: Array) -> tuple[Array, Array, Array, float]:
    """Each clone's argument, the parameters before they follow the effects, and a tape."""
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
    # The tape's rows: sd, its slope, the two spreads, the pooled residual, and the mean effect in
    # the eigenbasis and in its own.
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


def _density(handle: int, x_address: int, gradient_address: int) -> float:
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
    pull, summed, turned = np.empty(p + n + 2), np.zeros(p + n), np.empty(j)
    in_sd, in_pooled = np.zeros(j), np.zeros(j)
    for k in range(copies):
        total += call(inner(handle, 0), rows[k], pull)
        for a in range(p + n):
            summed[a] += pull[a]
        for a in range(j, n):
            gradient[p + k * n + a] = pull[p + a]
        if copies > 1:
            for b in range(j):
                turned[b] = 0.0
            for a in range(j):
                add_scaled(turned, bases[1, a], pull[p + a])
            for b in range(j):
                gradient[p + k * n + b] = turned[b] * tape[3, b]
                in_pooled[b] -= turned[b] * tape[3, b]
                residual = xi[p + k * n + b] - tape[4, b]
                in_sd[b] -= turned[b] * residual * tape[0, b] * spectra[j + b] * tape[3, b] ** 3
    for b in range(j):
        turned[b] = 0.0
    followed = np.zeros(j)
    for b in range(p):
        add_scaled(followed, follow[b], summed[b])
    for a in range(j):
        in_sd[a] += followed[a] * tape[6, a]
        add_scaled(turned, bases[0, a], summed[p + a] + followed[a] * tape[0, a])
    for a in range(j):
        sd, spread, drift = tape[0, a], tape[2, a], spectra[2 * j + a]
        shrink = sd * spectra[a] * spread**2
        in_sd[a] += turned[a] * (
            drift * spread**2 - shrink * spread * (2 * sd * drift * spread + tape[4, a])
        )
        in_sd[a] -= shrink + (copies - 1) * sd * spectra[j + a] * tape[3, a] ** 2
        summed[scales[a]] += in_sd[a] * tape[1, a]
        for k in range(copies):
            gradient[p + k * n + a] += (in_pooled[a] + turned[a] * spread) / copies
    for a in range(j, n if track.size else j):
        for b in range(p):
            summed[b] += track[(a - j) * p + b] * summed[p + a]
    for a in range(p):
        add_scaled(gradient, root[a], summed[a])
    return total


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
    # The parameters, the effects (times their sd), then the other latent variables.
    centre: Array
    root: Array
    # For each effect, where its sd is among the parameters.
    scales: Array
    # Eigenvalues of the effects' information, with the parameters free and then fixed, and the
    # likelihood's slope at 0 in the first eigenbasis.
    spectra: Array
    bases: Array
    # How the parameters move with the effects, and the other latent variables with the parameters.
    follow: Array
    track: Array

    @classmethod
    def plain(cls, target: LogDensity) -> "Whitening":
        """No change but a shift to the starting point."""
        none = np.zeros(0)
        return cls(target.start, np.eye(target.size), none.astype(int), none, none, none, none)

    @classmethod
    def at_mode(cls, target: LogDensity) -> "Whitening":
        """From a factory model's normal approximation, with the effects' sd held fixed."""
        model = target.model
        if model is None:
            return cls.plain(target)
        p, j, guide = model.space.size, target.n_effects, target.guide()
        scales = model.space.effects.scales if model.space.effects else np.zeros(0, dtype=int)
        # Coefficients are searched in their own units, whatever the covariates' scales.
        units = [
            np.atleast_2d(q.scale) if np.ndim(q.scale) == 2 else np.eye(q.size)
            for q in model.space.parameters
        ]
        bounded = np.isfinite(target.lower) | np.isfinite(target.upper)
        basis = np.where(bounded[:, None] | bounded, np.eye(p), linalg.block_diag(*units))
        basis = np.delete(linalg.block_diag(basis, np.eye(j)), np.unique(scales), axis=1)
        start = np.append(target.start[:p], np.zeros(j))

        def density(w: Array) -> tuple[float, Array]:
            value, gradient = guide(np.append(start + basis @ w, [1.0, 1.0]))
            return value, gradient[:-2] @ basis

        everywhere = np.full(basis.shape[1], np.inf)
        mode = optimise.maximise(
            density, np.zeros(len(everywhere)), -everywhere, everywhere, tolerance=1e-3, slack=1e-3
        )
        steps = np.full(len(everywhere), 1e-4)
        hessian = optimise.positive(
            optimise.curvature(density, mode.x, steps, -everywhere, everywhere)
        )
        point, m = start + basis @ mode.x, len(everywhere) - j
        covariance = linalg.inv(hessian[:m, :m] + 0.05 * np.eye(m))
        root = np.eye(target.size)
        free = np.setdiff1d(np.arange(p), scales)
        root[np.ix_(free, free)] = basis[free, :m] @ linalg.cholesky(covariance, lower=True)

        sd = constrain(point[scales], target.lower[scales], target.upper[scales])
        effects, follow = sd * point[p:], np.zeros((target.size, j))
        follow[:p] = -basis[:p, :m] @ covariance @ hessian[:m, m:] / sd
        fixed = (hessian[m:, m:] - np.eye(j)) / np.outer(sd, sd)
        freed = fixed - hessian[m:, :m] @ covariance @ hessian[:m, m:] / np.outer(sd, sd)
        spectra, bases = np.zeros((3, j)), np.zeros((2, j, j))
        for position in np.unique(scales):
            own = np.flatnonzero(scales == position)
            for i, information in enumerate((freed, fixed)):
                values, bases[i][np.ix_(own, own)] = linalg.eigh(information[np.ix_(own, own)])
                spectra[i, own] = np.maximum(values, 0.0)
            precision = spectra[0, own] + sd[own] ** -2
            spectra[2, own] = precision * (effects[own] @ bases[0][np.ix_(own, own)])
            # One EM step gives the sd a better start.
            better = np.sqrt(np.mean(effects[own] ** 2 + 1 / precision))
            moved = unconstrain(better, target.lower[position], target.upper[position])
            point[position] = moved if np.isfinite(moved) else point[position]
            root[position, position] = 1 / np.sqrt(1 + len(own))
        centre = target.start.copy()
        centre[:p], centre[target.size : target.size + j] = point[:p], effects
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

    def kernels(self, target: LogDensity, clones: int) -> tuple[Kernel, Kernel]:
        """The density of ``clones`` copies of the data, and the map from its draws."""
        p, j, n = target.size, len(self.scales), len(self.centre) - target.size
        # Without latent variables the clones are equal, and one stands for all.
        copies = clones if n else 1
        data = (
            target.kernel,
            [p, j, n - j, copies, target.kept],
            [1 / copies, clones / copies],
            self.centre,
            self.root,
            self.scales,
            np.array([target.lower[self.scales], target.upper[self.scales]], dtype=float),
            self.spectra,
            self.bases,
            self.follow,
            self.track,
        )
        return Kernel(_density, p + copies * n, *data), Kernel(_draw, p + copies * n, *data)
