"""What a model knows of the shape of its likelihood, which a search could not find alone."""

from collections.abc import Mapping
from typing import Any, Self

from ..numerics.types import Array
from ..priors.prior import Prior
from .space import Params


class Identification:
    """The defaults are for a likelihood with one finite maximum."""

    # Whether maxima may lie on a flat, curved ridge, along which the Hessian overstates a move.
    curved_ridges = False

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        """``options`` are those that two models must share for one to contain the other."""
        self.options = dict(options or {})

    def refusal(self) -> str | None:
        """Why the likelihood has no one maximum, if that is known before any search for it."""
        return None

    def prior_warnings(self, priors: Mapping[str, Prior]) -> list[str]:
        """Which of these priors a posterior rests on, because the data cannot replace them."""
        return []

    def sampling_start(self) -> Array | None:
        """A theta to start NUTS from, if the parameters' own starts might lead to a poor mode."""
        return None

    def label_constraints(self, priors: Mapping[str, Prior] | None) -> Array | None:
        """For classes that could swap names: rows c of (k, size + 1), with c @ (theta, 1) > 0.

        The prior is confined to that region. None will do if ``priors`` are given, and are such
        that ``fix_signs`` can put the draws right afterwards.
        """
        return None

    def label_warnings(self, priors: Mapping[str, Prior], theta: Array) -> list[str]:
        """Whether the rule that names the classes has shaped these draws, of (draws, size)."""
        return []

    def relabelled(self, theta: Array) -> Array:
        """The point of equal likelihood at which the classes have their right names."""
        return theta

    def separation(self) -> tuple[Array, str] | None:
        """A direction in theta along which the likelihood never falls, and its cause in words."""
        return None

    def unidentified(self, theta: Array) -> dict[str, str]:
        """The rows of the summary that have no bearing on the likelihood at theta, and why."""
        return {}

    def cautions(self, theta: Array) -> list[str]:
        """Why the intervals of a maximum at theta may be too narrow, though a posterior's hold."""
        return []

    def other_starts(self, theta: Array) -> list[Array]:
        """Given a maximum, the points from which a higher one might be reached."""
        return []

    def fix_signs(self, params: Params) -> Params:
        """Settle any sign that the likelihood leaves open, in the same way for all draws."""
        return params

    def options_for_null(self, smaller: Self) -> dict[str, Any]:
        """Options that give a null model the random effects that came with this one's terms.

        Without them a test of those terms would be a test of the random effects too.
        """
        return {}

    def obstacles_to_nesting(self, smaller: Self) -> list[str]:
        """The options that keep this model from containing another of its factory."""
        return [name for name, value in self.options.items() if smaller.options[name] != value]
