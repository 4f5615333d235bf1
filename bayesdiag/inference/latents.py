"""Find and check the random effects of a user's own model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.graph import ancestors
from pytensor.scalar.basic import Mul, TrueDiv

from ..errors import DataError, check_choice, listed


def _parents(model: Any, variable: Any) -> set[Any]:
    """The free variables that this one is computed or drawn from, directly."""
    if variable.owner is None:
        return set()
    free = set(model.free_RVs)
    return free & set(ancestors(variable.owner.inputs, blockers=model.basic_RVs))


def _sources(model: Any, variable: Any) -> set[Any]:
    return {variable} if variable in model.free_RVs else _parents(model, variable)


def likely_latent(model: Any) -> list[str]:
    """Vectors that are drawn given other free variables, or are normal and scaled by them."""
    point = model.eval_rv_shapes() if any(None in rv.type.shape for rv in model.free_RVs) else {}
    vectors = [rv for rv in model.free_RVs if np.prod(point.get(rv.name, rv.type.shape)) > 1]
    found = {rv for rv in vectors if _parents(model, rv)}
    normal = {
        rv
        for rv in vectors
        if "normal" in str(rv.owner.op.name).lower() and model.rvs_to_transforms.get(rv) is None
    }
    scales = {rv for rv in model.free_RVs if model.rvs_to_transforms.get(rv) is not None}
    for variable in ancestors(model.observed_RVs + model.potentials):
        if variable.owner is None:
            continue
        op = getattr(variable.owner.op, "core_op", variable.owner.op)
        if isinstance(getattr(op, "scalar_op", None), Mul | TrueDiv) or type(op).__name__ == "Dot":
            sources = [_sources(model, each) for each in variable.owner.inputs]
            for i, own in enumerate(sources):
                others = set().union(*sources[:i], *sources[i + 1 :])
                # A standard deviation may also be the exponential of a free scalar.
                scaled = others and all(rv in scales or rv not in vectors for rv in others)
                if (
                    len(own) == 1
                    and own <= normal
                    and scaled
                    and _is_picked_from(model, variable.owner.inputs[i])
                ):
                    found |= own
    return [rv.name for rv in model.free_RVs if rv in found]


def _is_picked_from(model: Any, variable: Any) -> bool:
    """Whether a tensor only indexes or reshapes a free variable, unlike a linear predictor."""
    while variable not in model.free_RVs:
        name = type(variable.owner.op).__name__
        if not any(
            word in name
            for word in ("Subtensor", "DimShuffle", "Reshape", "ViewOp", "TypeCastingOp")
        ):
            return False
        variable = variable.owner.inputs[0]
    return True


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
