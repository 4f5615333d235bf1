import math
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from bayesdiag.core.design import StudyDesign
from bayesdiag.core.likelihood import Likelihood
from bayesdiag.core.model import Model
from bayesdiag.core.parameters import Parameter
from bayesdiag.core.space import ParameterSpace
from bayesdiag.models.accuracy.measures import accuracy
from bayesdiag.numerics.compiled.kernel import Kernel
from bayesdiag.numerics.compiled.memory import floats, vector
from bayesdiag.numerics.compiled.slots import takes
from bayesdiag.priors.prior import Prior

COLUMNS = ["logit_sensitivity", "logit_specificity"]


@takes(lambda slots: (slots.argument(4), slots.floats(0, width=2)))
def loglik(handle, x_address, gradient_address):
    x, gradient, y = vector(handle, x_address), vector(handle, gradient_address), floats(handle, 0)
    tau, rho, total = x[2], x[3], 0.0
    rest = 1 - rho**2
    for i in range(0, y.size, 2):
        a, b = (y[i] - x[0]) / tau, (y[i + 1] - x[1]) / tau
        distance = (a * a - 2 * rho * a * b + b * b) / rest
        total -= math.log(2 * math.pi * tau**2) + math.log(rest) / 2 + distance / 2
        gradient[0] += (a - rho * b) / rest / tau
        gradient[1] += (b - rho * a) / rest / tau
        gradient[2] += (distance - 2) / tau
        gradient[3] += (rho + a * b - rho * distance) / rest
    return total


class CentresLikelihood(Likelihood):
    def __init__(self, observed):
        self.observed = observed

    def conditional_loglik(self, resolution=1.0):
        return Kernel(loglik, 4, self.observed)


class CentresModel(Model):
    title = "Centres' logits"

    def __init__(self, data, options):
        self.data, self.options, self.notes, self.warnings = data[COLUMNS], options, [], []
        self.observed, self.n_units = self.data.to_numpy(float).ravel(), len(data)
        normal, half = Prior("Normal", {"mu": 0.0, "sigma": 3.0}), Prior("HalfNormal", {"sigma": 1})
        positive, signed = {"lower": 0.0}, {"lower": -1.0, "upper": 1.0}
        gamma = Parameter("gamma", COLUMNS, prior=normal, role="location")
        tau = Parameter(
            "tau", **positive, start=1.0, prior=half, role="scale", search_bounds=(0.01, 10)
        )
        rho = Parameter(
            "rho",
            **signed,
            prior=Prior("Uniform", signed),
            role="correlation",
            search_bounds=(-0.99, 0.99),
        )
        self.space = ParameterSpace([gamma, tau, rho])

    @cached_property
    def likelihood(self):
        return CentresLikelihood(self.observed)

    def measures(self, params):
        sensitivity, specificity = special.expit(params["gamma"].T)
        return accuracy([1 - specificity, sensitivity], None)

    def simulate(self, params, rng):
        covariance = params["tau"] ** 2 * np.where(np.eye(2), 1.0, params["rho"])
        return rng.multivariate_normal(params["gamma"], covariance, self.n_units).ravel()

    def with_results(self, results):
        return pd.DataFrame(results.reshape(-1, 2), columns=COLUMNS)


class CentresDesign(StudyDesign):
    defaults: ClassVar = {"centres": 20}
    min_counts: ClassVar = {"centres": 3}

    def table(self, design, options, rng):
        return pd.DataFrame(0.0, range(design["centres"]), COLUMNS)
