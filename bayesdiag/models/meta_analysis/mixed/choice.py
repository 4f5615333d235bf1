"""From the options of ``meta`` to its model."""

from typing import Any

import pandas as pd

from ....data.study_counts import ONE_TEST, Studies
from ....errors import DataError, listed
from ....fit_warnings import FitWarning, Kind, kind_of
from ...accuracy.base import RATES
from ..one_test import OneTestModel
from ..parameters import OneTestSpace
from ..vine import Vine
from .effects import Effects
from .model import MixedModel
from .parameters import MixedSpace

_NORMAL = "normal margins and the normal copula"
_SHARING = {
    "anova": "share its effects, and each also has its own (the ANOVA model)",
    "shared": "share its effects, and have none of their own",
    "unstructured": "have effects with any covariance between the tests",
}


def one_test_model(data: pd.DataFrame, options: dict[str, Any]) -> OneTestModel:
    """``options`` are the factory's, and come to hold the structure that was resolved."""
    vine, requested = Vine(RATES, options["margins"], options["copula"]), options["within_study"]
    reading = {name: options[name] for name in ("study", "formula", "incomplete", "columns")}
    studies = Studies(
        data, ONE_TEST, linked=vine.gaussian and requested != "independent", **reading
    )
    effects = Effects(studies, requested, options["variance_by"], options["structure"])
    warnings = []
    if not vine.gaussian:
        _refuse_unless_bivariate(options, studies, vine)
        if effects.linked:
            warnings.append(
                f"With {vine}, a study's rows cannot share its effects, so they are fitted as "
                f"independent, and a comparison loses its pairing. Use {_NORMAL}."
            )
        effects = Effects(studies, "independent", None, "full")
    options["within_study"] = effects.within
    if effects.is_bivariate:
        model = OneTestModel(OneTestSpace(studies, vine), options, effects)
    else:
        model = MixedModel(MixedSpace(studies, effects), options)
    recurs = len(studies.study) < len(studies.labels)
    if recurs and requested != effects.within:
        model.asked = {"within_study": requested}
    if effects.linked:
        model.notes.append(f"A study's rows {_SHARING[effects.within]}.")
        if not studies.recurring:
            # The table's own warning and note call them independent.
            model.notes = [note for note in model.notes if note != studies.recurring_note]
            model.warnings = [w for w in model.warnings if kind_of(w) != Kind.RECURRING_STUDIES]
            warning = (
                "Studies have several rows, which share their effects but have one summary, as no "
                "factor of the formula tells them apart. If they are of different tests or "
                "cut-offs, add that column to the formula."
            )
            model.warnings.insert(0, FitWarning(warning, Kind.RECURRING_STUDIES))
    elif vine.gaussian and requested not in ("auto", "independent"):
        why = "Nothing varies between studies" if recurs else "No study has several rows"
        model.notes.append(f"{why}, so within_study={requested!r} comes to 'independent'.")
    if recurs and studies.recurring and not effects.varying and requested != "independent":
        warnings.append(
            f"Studies recur across {listed(studies.recurring)}, but under structure="
            f"{effects.structure!r} they have no effects to share, so a comparison loses its "
            "pairing. Choose a structure in which a rate varies."
        )
    sizes = [studies.people(effects.level == k)[0] for k in range(len(effects.levels))]
    if effects.by and (few := [at for at, n in zip(effects.levels, sizes, strict=True) if n < 5]):
        warnings.append(
            f"Under five studies say little of the spreads at {listed(few)}. In a posterior the "
            "prior decides them, and maximum likelihood tends to put them too low. Compare the "
            "fit in which the levels share their spreads."
        )
    if effects.by and effects.by not in studies.design.levels:
        warnings.append(
            f"Column {effects.by!r} is not in the formula, so prediction intervals, I² and curves "
            "blend the spreads of its levels. Add it to the formula to get them for each level."
        )
    model.warnings += warnings
    return model


def _refuse_unless_bivariate(options: dict[str, Any], studies: Studies, vine: Vine) -> None:
    if len(studies.groups) == 1:
        raise DataError(
            f"The table has {studies.groups[0]} subjects only, and one rate is pooled only with "
            f"{_NORMAL}, not {vine}. Leave out margins and copula."
        )
    for name, default in (("variance_by", None), ("structure", "full")):
        if options[name] != default:
            raise DataError(
                f"{name}={options[name]!r} needs {_NORMAL}, not {vine}. Leave out margins and "
                f"copula, or {name}."
            )
