"""A sixth model: the share of lesions that a test finds, when a patient's lesions are alike."""

import numpy as np
from scipy import special

from bayesdiag import DataError
from bayesdiag.core.entry import ModelEntry
from bayesdiag.core.factory import as_model
from bayesdiag.core.graph.definition import Graph, Observations, RandomEffect
from bayesdiag.core.model import Model
from bayesdiag.core.parameters import Parameter, standard_deviation
from bayesdiag.core.space import ParameterSpace, Quantity
from bayesdiag.data import columns
from bayesdiag.models.registry import register
from bayesdiag.numerics.quadrature.rules import hermite
from bayesdiag.priors.prior import Prior

RULE = hermite(1, 61)


def detections(params, effects, data):
    """found ~ Binomial(lesions, expit(mu + sd z)), where each patient has a standard normal z."""
    import pymc as pm

    logit = params["mu"] + params["sd"] * effects["patient"]
    return pm.Binomial.dist(data["lesions"], logit_p=logit)


def spread(params):
    return params["sd"]


def sensitivity(params, expit):
    """The mean over patients, for NumPy's draws or PyMC's variables."""
    logits = params["mu"][..., None] + params["sd"][..., None] * RULE.points[:, 0]
    return expit(logits) @ np.exp(RULE.log_weights)


def headlines(params):
    import pymc as pm

    return {"sensitivity": sensitivity(params, pm.math.sigmoid)}


class LesionsModel(Model):
    title, unit = "Lesions within patients: logit-normal", "patient"

    def __init__(self, data, options):
        names = [options["found"], options["lesions"]]
        self.observed, self.lesions = (
            columns.counts(columns.column(data, options[role], role), "patient")
            for role in ("found", "lesions")
        )
        if (over := self.observed > self.lesions).any():
            where = columns.rows(data, over)
            raise DataError(f"{names[0]!r} exceeds {names[1]!r} in {where}. Correct it.")
        self.data, self.options, self.n_units = data[names], options, len(data)
        self.notes, self.warnings = [f"{self.lesions.sum()} lesions of {len(data)} patients."], []
        mu = Parameter("mu", prior=Prior("Normal", {"mu": 0.0, "sigma": 3.0}), role="location")
        self.space = ParameterSpace([mu, standard_deviation("sd", None, 2.0, 1.7)])

    def graph(self):
        patients, data = np.arange(self.n_units), {"lesions": self.lesions}
        found = Observations("found", detections, self.observed, patients, data)
        effects = [RandomEffect("patient", scale=spread)]
        return Graph([str(i + 1) for i in patients], [found], effects, headlines)

    def measures(self, params):
        return [Quantity("sensitivity", None, sensitivity(params, special.expit), 0.0, 1.0)]

    def simulate(self, params, rng):
        logits = rng.normal(params["mu"], params["sd"], self.n_units)
        return rng.binomial(self.lesions, special.expit(logits))

    def with_results(self, results):
        return self.data.assign(**{self.options["found"]: results})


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
