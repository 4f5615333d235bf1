"""Find and check the random effects of a user's own model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.graph import ancestors

from ..errors import DataError, check_choice, listed

_PICKS = ("Subtensor", "DimShuffle", "Reshape", "ViewOp", "TypeCastingOp", "Identity")


def _parents(model: Any, variable: Any) -> set[Any]:
    """The free variables that this one is computed or drawn from, directly."""
    if variable.owner is None:
        return set()
    free = set(model.free_RVs)
    return free & set(ancestors(variable.owner.inputs, blockers=model.basic_RVs))


def _sources(model: Any, variable: Any) -> set[Any]:
    return {variable} if variable in model.free_RVs else _parents(model, variable)


def likely_latent(model: Any) -> list[str]:
    """Vectors that are drawn given other free variables or scaled by them, and missing values."""
    point = model.eval_rv_shapes() if any(None in rv.type.shape for rv in model.free_RVs) else {}
    vectors = {rv for rv in model.free_RVs if np.prod(point.get(rv.name, rv.type.shape)) > 1}
    suspects = {rv for rv in vectors if _parents(model, rv)}
    suspects |= {rv for rv in model.free_RVs if rv.name.endswith("_unobserved")}
    kinds = {rv: getattr(model.rvs_to_transforms.get(rv), "name", None) for rv in model.free_RVs}
    unbounded = {rv for rv in vectors if kinds[rv] in (None, "zerosum")}
    for variable in ancestors(model.observed_RVs + model.potentials):
        if _operation(variable) not in ("Mul", "TrueDiv", "Dot"):
            continue
        inputs = variable.owner.inputs
        sources = [_sources(model, each) for each in inputs]
        for i, factor in enumerate(sources):
            others = [j for j, each in enumerate(sources) if j != i and each]
            if len(factor) != 1 or not factor <= unbounded or not others:
                continue
            spreads = all(
                all(kinds[rv] for rv in sources[j]) or _operation(_unpicked(inputs[j])) == "Exp"
                for j in others
            )
            # Any other scalar may be a coefficient, unless it multiplies the vector's own elements.
            scalars = all(not sources[j] & unbounded for j in others)
            if (spreads and _is_linear(model, inputs[i])) or (
                scalars and _unpicked(inputs[i]) in factor
            ):
                suspects |= factor
    return [rv.name for rv in model.free_RVs if rv in suspects]


def _operation(variable: Any) -> str:
    op = (
        None if variable.owner is None else getattr(variable.owner.op, "core_op", variable.owner.op)
    )
    return type(getattr(op, "scalar_op", op)).__name__


def _unpicked(variable: Any) -> Any:
    """The tensor that this one only indexes or reshapes."""
    while any(word in _operation(variable) for word in _PICKS):
        variable = variable.owner.inputs[0]
    return variable


def _is_linear(model: Any, variable: Any) -> bool:
    variable = _unpicked(variable)
    if variable in model.free_RVs or not _sources(model, variable):
        return True
    linear = _operation(variable) in ("Mul", "Add", "Sub", "Neg", "Dot", "Sum", "CumOp", "Join")
    return linear and all(_is_linear(model, each) for each in variable.owner.inputs)


def potentials_warning(model: Any) -> list[str]:
    warning = (
        f"The potentials {listed(p.name for p in model.potentials)} count as likelihood. If one is "
        "a prior or a penalty, write it as a distribution instead."
    )
    return [warning] if model.potentials and model.observed_RVs else []


def checked_latent(model: Any, latent: Sequence[str] | str | None) -> tuple[list[str], list[str]]:
    """The names of the latent variables in the model's order, and any warning about them."""
    suspects = likely_latent(model)
    if latent is None:
        if suspects:
            raise DataError(
                f"This model looks hierarchical: {listed(suspects)} seem to be random effects. "
                "Each clone needs its own, or the result is not the maximum likelihood estimate. "
                f"Use bd.clone(model, latent={suspects!r}), or latent=[] if they are parameters."
            )
        return [], []
    names = [latent] if isinstance(latent, str) else [getattr(v, "name", v) for v in latent]
    for name in names:
        if name in model.named_vars and model[name] in model.deterministics:
            behind = [rv.name for rv in _parents(model, model[name]) if rv.name in suspects]
            raise DataError(
                f"{name!r} is computed from other variables. In latent, name the free variable "
                f"behind it{f', {listed(behind)}' if behind else ''}."
            )
        check_choice("free variable in latent:", name, [rv.name for rv in model.free_RVs])
    chosen = {model[name] for name in names}
    for rv in model.free_RVs:
        if rv not in chosen and (above := _parents(model, rv) & chosen):
            raise DataError(
                f"{rv.name!r} is drawn given the latent {listed(sorted(v.name for v in above))}, "
                "so each clone needs its own too. Add it to latent."
            )
    if len(chosen) == len(model.free_RVs):
        raise DataError("latent names every free variable. Leave the parameters out of it.")
    left = [name for name in suspects if name not in names]
    warnings = [
        f"The variables {listed(left)} look like random effects, but are treated as parameters "
        "that all clones share. If they are random effects, add them to latent."
    ]
    return [rv.name for rv in model.free_RVs if rv in chosen], warnings if left and names else []
