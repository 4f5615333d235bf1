"""What an author writes: the distribution of each observation, given the random effects.

Every random effect is standard normal, and the distribution scales it. There are three kinds::

    shared  z     by many units, as a reader is; ``ParameterSpace.effects`` declares these
    unit    u_i   of one independent unit, such as a study or a subject
    nested  v_ig  of a group of observations within a unit, such as a site

    L(theta, z) = prod_i Integral phi(u_i) prod_g [Integral phi(v_ig) prod_j p(y_igj | ...) dv] du
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...numerics.types import Array


@dataclass(frozen=True)
class RandomEffect:
    """A standard normal effect of each unit or, if ``nested``, of each group.

    With ``components`` it is a vector of independent ones. The PyMC variable is ``{name}_z``.

    ``scale(params)`` gives what the distribution multiplies the effect by: a standard deviation,
    one for each component, or a Cholesky factor. It changes no result, and may be rough or left
    out, but makes sampling many times quicker where units have much data.

    ``outer`` counts the first components, where the data pin the others to a curve in those, as
    they pin a location given its log scale. Quadrature then follows the curve. It serves a unit's
    first effect, in up to four dimensions in all.
    """

    name: str
    components: Sequence[str] = ()
    nested: bool = False
    scale: Callable[[dict[str, Any]], Any] | None = None
    outer: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "components", tuple(self.components))
        if self.scale is not None and not callable(self.scale):
            raise ValueError(f"The scale of {self.name!r} must be a function of the params.")

    @property
    def size(self) -> int:
        return len(self.components) or 1


@dataclass(frozen=True)
class Observations:
    """One observed variable. Every array has a leading axis of n observations.

    Attributes
    ----------
    distribution : function
        ``distribution(params, effects, data, **structure)`` gives an unnamed PyMC distribution of
        all n. ``params`` has a tensor for each ``Parameter`` and for the shared effects, already
        scaled. ``effects`` has each observation's own, of shape (n,) or (n, components). It must
        treat the observations one by one, as it is also called on subsets and copies of them.
        It imports PyMC inside itself, so that a warm run need not.
    unit, group : array
        Each observation's unit, and its group if any effect is nested, counted from 0.
    structure : dict
        All that the function reads besides, as plain numbers, strings and tuples. Machine code is
        made once for each structure, so it holds nothing that changes from table to table.
    columns : list of str
        Labels for the last axis of ``observed``, if it has more than one.
    """

    name: str
    distribution: Callable[..., Any]
    observed: Array
    unit: Array
    data: Mapping[str, Array] = field(default_factory=dict)
    structure: Mapping[str, Any] = field(default_factory=dict)
    group: Array | None = None
    columns: Sequence[str] = ()

    def __post_init__(self) -> None:
        # Lists and a table's columns will do.
        arrays: dict[str, Any] = {"data": {n: np.asarray(x) for n, x in self.data.items()}}
        for name in ("observed", "unit", "group"):
            if getattr(self, name) is not None:
                arrays[name] = np.asarray(getattr(self, name))
        for name, value in arrays.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True)
class Graph:
    """A whole model, but for its priors.

    ``units`` are the units' labels, and ``groups`` those of any groups. ``measures(params)`` gives
    the headline measures as scalar tensors, by their keys in a summary, for ``pm.Deterministic``.
    ``owners`` has the unit of each element of the model's ``observed``, if that is anything but
    the observations end to end.
    """

    units: Sequence[str]
    observations: Sequence[Observations]
    effects: Sequence[RandomEffect] = ()
    measures: Callable[[dict[str, Any]], dict[str, Any]] | None = None
    groups: Sequence[str] = ()
    owners: Array | None = None

    def __post_init__(self) -> None:
        if list(self.effects) != sorted(self.effects, key=lambda effect: effect.nested):
            raise ValueError("List the units' effects before the nested ones.")
        for each in self.observations:
            indices = [(each.unit, self.units)]
            if self.dimension(nested=True):
                indices.append((each.group, self.groups))  # type: ignore[arg-type]
            for index, labels in indices:
                if index is None or not ((index >= 0) & (index < len(labels))).all():
                    raise ValueError(f"Each of {each.name!r} needs a unit or group, from 0.")
            if {len(x) for x in (each.unit, *each.data.values())} != {len(each.observed)}:
                raise ValueError(f"The arrays of {each.name!r} must have a row for each value.")

    def dimension(self, nested: bool) -> int:
        """The number of effects of one unit, or of one group."""
        return sum(effect.size for effect in self.effects if effect.nested == nested)

    def levels(self, effect: RandomEffect) -> Sequence[str]:
        return self.groups if effect.nested else self.units
