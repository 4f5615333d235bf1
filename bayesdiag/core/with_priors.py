"""A ``Spec`` with its priors: all that an engine needs, and nothing of PyMC."""

import html
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ..priors.prior import Prior
from .given_priors import checked_priors
from .model import Form, Spec

_bare = ContextVar("bare", default=False)


class Problem:
    """``FactoryModel`` adds the PyMC variables, to which a user may add more."""

    def __init__(self, spec: Spec, given: Mapping[str, Any] | None) -> None:
        self.spec, self._given = spec, given
        self.form: Form = spec.form()
        self.given_priors, self.law = checked_priors(spec, given)
        self.priors: dict[str, Prior] = {
            p.name: self.given_priors.get(p.name) or p.prior  # type: ignore[misc]
            for p in spec.parameters
        }
        if spec.covariance is not None and self.law is not None:
            sd = spec.covariance.parameters[0]
            self.priors[sd] = self.law.arguments.get("sd", self.priors[sd])
            if self.law.warning and self.law.warning not in spec.warnings:
                spec.warnings.append(self.law.warning)

    @property
    def unchanged(self) -> bool:
        """Whether the user has added nothing to the model."""
        return True

    @property
    def own_likelihood(self) -> bool:
        """Whether the user has added no observed variable and no potential."""
        return True

    def in_pymc(self) -> Any:
        from .to_pymc import FactoryModel

        return FactoryModel(self.spec, self._given)

    def prior_lines(self) -> dict[str, str]:
        """Each prior in words."""
        moving = {p.name for p in self.spec.parameters if p.shown_range} & set(self.given_priors)
        lines, joint = {}, self.spec.covariance
        for name, prior in self.priors.items():
            if joint is not None and name in joint.parameters:
                lines[joint.name] = repr(self.law)
            else:
                lines[name] = f"{prior}{', truncated to its valid range' * (name in moving)}"
        return lines

    def __repr__(self) -> str:
        priors = [f"  {name} ~ {words}" for name, words in self.prior_lines().items()]
        return "\n".join([self.spec.title, *self.spec.notes, "Priors:", *priors])

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return f"<pre style='white-space:pre-wrap'>{html.escape(repr(self))}</pre>"


def as_model(spec: Spec, priors: Mapping[str, Any] | None) -> Any:
    """What a factory returns."""
    if _bare.get():
        return Problem(spec, priors)
    from .to_pymc import FactoryModel

    return FactoryModel(spec, priors)


@contextmanager
def without_pymc() -> Iterator[None]:
    """Factories return a ``Problem``, for callers that only fit it.

    PyMC takes longer to import than most fits take, and its variables are never freed.
    """
    token = _bare.set(True)
    try:
        yield
    finally:
        _bare.reset(token)
