"""The random variables on which a prior depends."""

from typing import Any

import pymc as pm
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph import graph_replace
from pytensor.graph.traversal import toposort

from ...errors import DataError

# These take whole distributions as arguments, which are no variables of the model.
_COMPOSITE = (pm.Mixture.rv_type, pm.Censored.rv_type)


def hyperparameters(prior: Any) -> list[Any]:
    """Those above a PyMC distribution, each after any that it depends on."""
    nodes = list(toposort([prior]))
    parts = {x for node in nodes if isinstance(node.op, _COMPOSITE) for x in node.inputs}
    variables = [node.default_output() for node in nodes if isinstance(node.op, MeasurableOp)]
    return [x for x in variables if x is not prior and (x.name or x not in parts)]


def with_hyperparameters(model: Any, name: str, prior: Any, later: list[str]) -> Any:
    """The prior of ``name``, once the model has every variable that it depends on.

    One with the name of a parameter stands for that parameter, unless it is among those ``later``.
    """
    above = hyperparameters(prior)
    if wrong := [x.name for x in above if x.name in later]:
        raise DataError(
            f"The prior for {name!r} depends on {wrong[0]!r}, which does not come before it among "
            "the parameters. Reverse the dependence, or give both a common hyperparameter."
        )
    own = {x: model[x.name] for x in above if x.name in model.named_vars and model[x.name] is not x}
    prior = graph_replace(prior, own, strict=False) if own else prior
    new = [x for x in hyperparameters(prior) if x not in model.free_RVs]
    for i, variable in enumerate(new, 1):
        model.register_rv(variable, variable.name or f"{name}_hyper{i}")
    return prior
