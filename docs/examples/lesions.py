"""A sixth model: the share of lesions that a test finds, when a patient's lesions are alike.

A patient's detections are beta-binomial, with mean ``sensitivity`` and correlation ``rho``.
"""

import math
from functools import cached_property

import numpy as np
from scipy import special

from bayesdiag import DataError
from bayesdiag.core.entry import ModelEntry
from bayesdiag.core.factory import as_model
from bayesdiag.core.likelihood import Likelihood
from bayesdiag.core.model import Model
from bayesdiag.core.parameters import Parameter
from bayesdiag.core.space import ParameterSpace, Quantity
from bayesdiag.data import columns
from bayesdiag.models.registry import register
from bayesdiag.numerics.compiled.kernel import Kernel
from bayesdiag.numerics.compiled.memory import floats, ints, vector
from bayesdiag.priors.prior import Prior


def log_likelihood(handle, x_address, gradient_address):
    """Numba compiles this once. The slots hold what ``Kernel`` is given after its size."""
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    found, lesions, total = ints(handle, 0), ints(handle, 1), floats(handle, 2)[0]
    p, rho = x[0], x[1]
    for i in range(found.size):
        # The beta functions as products, which hold at rho = 0 too.
        for k in range(lesions[i]):
            hit = k < found[i]
            chance, before = (p, k) if hit else (1 - p, k - found[i])
            top, bottom = chance * (1 - rho) + before * rho, 1 - rho + k * rho
            total += math.log(top / bottom)
            gradient[0] += (1 - rho if hit else rho - 1) / top
            gradient[1] += (before - chance) / top - (k - 1) / bottom
    return total


class LesionsLikelihood(Likelihood):
    def __init__(self, found, lesions):
        self.found, self.lesions = found, lesions

    def conditional_loglik(self, resolution=1.0):
        constant = np.log(special.comb(self.lesions, self.found)).sum()
        return Kernel(log_likelihood, 2, self.found, self.lesions, [constant])

    def pairwise(self):
        return Pairs(self.lesions)


class LesionsModel(Model):
    title = "Lesions within patients: beta-binomial"

    def __init__(self, data, options):
        names = [options["found"], options["lesions"]]
        self.observed, self.lesions = (
            columns.counts(columns.column(data, options[role], role), "patient")
            for role in ("found", "lesions")
        )
        if (over := self.observed > self.lesions).any():
            where = columns.rows(data, over)
            raise DataError(f"{names[0]!r} exceeds {names[1]!r} in {where}. Correct it.")
        self.data, self.options = data[names], options
        self.n_units, self.warnings = len(data), []
        self.notes = [f"{self.lesions.sum()} lesions of {self.n_units} patients."]
        share = {"lower": 0.0, "upper": 1.0, "search_bounds": (1e-7, 1 - 1e-7), "scale": 0.2}
        mean = Parameter("sensitivity", start=0.7, prior=beta(1, 1), role="location", **share)
        rho = Parameter("rho", start=0.2, prior=beta(1, 3), role="correlation", **share)
        self.space = ParameterSpace([mean, rho])

    @cached_property
    def likelihood(self):
        return LesionsLikelihood(self.observed, self.lesions)

    def measures(self, params):
        p, rho = params["sensitivity"], params["rho"]
        return [Quantity("either_of_two", None, 1 - (1 - p) * (1 - p + rho * p), 0.0, 1.0)]

    def simulate(self, params, rng):
        p, size = params["sensitivity"], 1 / max(params["rho"], 1e-9) - 1
        return rng.binomial(self.lesions, rng.beta(p * size, (1 - p) * size, self.n_units))

    def with_results(self, results):
        return self.data.assign(**{self.options["found"]: results})


class Pairs:
    """For ``bd.pairwise``: two lesions of a patient are both missed, split, or both found."""

    def __init__(self, lesions):
        self.lesions = lesions

    def counts(self, results):
        missed = self.lesions - results
        split = results @ missed / 2
        return np.array([missed @ (missed - 1) / 2, split, split, results @ (results - 1) / 2])

    def log_probabilities(self, theta):
        p, rho = theta
        split = p * (1 - p) * (1 - rho)
        return np.log([1 - p - split, split, split, p - split])


def beta(a, b):
    return Prior("Beta", {"alpha": a, "beta": b})


def lesions(data, found="found", lesions="lesions", *, priors=None):
    """Build a model of the lesions found in each patient.

    Parameters
    ----------
    found : str
        The column of lesions that the test found.
    lesions : str
        The column of lesions that each patient has.
    """
    return as_model(ENTRY, LesionsModel(data, {"found": found, "lesions": lesions}), priors)


ENTRY = ModelEntry("lesions", lesions)
register(ENTRY)
