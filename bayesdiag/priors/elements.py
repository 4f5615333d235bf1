"""Priors that are given for one element of a parameter, such as one test's sensitivity."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ..errors import DataError, check_choice
from .prior import Prior, as_prior

_FLAT_BETA = Prior("Beta", {"alpha": 1.0, "beta": 1.0})
_UNIFORM = Prior("Uniform", {"lower": 0.0, "upper": 1.0})


class Parameter(Protocol):
    """What is read here of a model's parameter."""

    @property
    def name(self) -> str: ...

    @property
    def labels(self) -> list[str] | None: ...

    @property
    def prior(self) -> Prior | None: ...


def gathered(parameters: Mapping[str, Parameter], given: Mapping[str, Any]) -> dict[str, Any]:
    """With the priors of a parameter's elements as one, whose arguments are vectors.

    The other elements keep the prior that is given for the whole parameter, or else its default.
    """
    whole: dict[str, Any] = {}
    elements: dict[str, dict[int, Prior]] = {}
    for key, value in given.items():
        name, _, rest = str(key).partition("[")
        if name in parameters and rest.endswith("]"):
            place = _place(parameters[name], rest[:-1])
            if place in elements.setdefault(name, {}):
                raise DataError(f"priors gives the prior of {key} twice. Remove one.")
            elements[name][place] = as_prior(key, value)
        else:
            whole[key] = value
    for name, own in elements.items():
        p = parameters[name]
        rest_prior = as_prior(name, whole[name]) if name in whole else p.prior
        assert rest_prior is not None
        whole[name] = _joined(p, own, rest_prior)
    return whole


def _place(p: Parameter, label: str) -> int:
    """The label may leave out its "test=" or the like."""
    if p.labels is None:
        raise DataError(f"{p.name} is one number here, so name its prior {p.name!r}.")
    short = [each.partition("=")[2] or each for each in p.labels]
    if label in p.labels:
        return p.labels.index(label)
    check_choice(f"element of {p.name} in priors:", label, short)
    return short.index(label)


def _element(prior: Prior, i: int) -> Prior:
    """One element's prior, where each argument is a number or has one for each element."""
    arguments = {n: x if np.ndim(x) == 0 else x[i % len(x)] for n, x in prior.arguments.items()}
    return Prior(prior.family, arguments)


def _joined(p: Parameter, own: dict[int, Prior], rest: Prior) -> dict[str, Any]:
    size = len(p.labels or ())
    for prior in [*own.values(), *([rest] if len(own) < size else [])]:
        shapes = [()] if prior is not rest else [(), (size,)]
        if prior.other is not None or prior.dimensions() not in [(s, False) for s in shapes]:
            raise DataError(
                f"The prior {prior} cannot be one of several for the elements of {p.name!r}. Give "
                "each element a common family, such as a Beta or Normal, with plain numbers."
            )
    each = [own.get(i) or _element(rest, i) for i in range(size)]
    for same in (_FLAT_BETA, _UNIFORM):
        alike = [same if prior in (_FLAT_BETA, _UNIFORM) else prior for prior in each]
        if all(prior.family == alike[0].family for prior in alike):
            arguments = {n: [float(x.arguments[n]) for x in alike] for n in alike[0].arguments}
            return {"distribution": alike[0].family, **arguments}
    families = " and ".join(dict.fromkeys(prior.family for prior in each))
    raise DataError(
        f"The elements of {p.name!r} must have priors of one family, but with the defaults they "
        f"have {families}. Give them all the same family."
    )


def described(p: Parameter, prior: Prior) -> Prior:
    """A Beta prior that differs between elements, worded element by element."""
    if prior.family != "Beta" or not p.labels or prior.dimensions()[0] != (len(p.labels),):
        return prior
    words = [f"{label}: {_element(prior, i)}" for i, label in enumerate(p.labels)]
    return replace(prior, wording=", ".join(words))
