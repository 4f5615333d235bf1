"""Tables of measurements with no truth: methods to be compared, or outcomes at repeated visits."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...data import columns, names
from ...data.names import matching
from ...errors import DataError, check_choice, listed
from .commands import term
from .layout import MAX_LEVELS, REPLICATE, Layout
from .survey import Suggestion

# Variance over mean within subjects, above which counts are more spread than Poisson's.
_OVERDISPERSED = 1.5
_FAMILIES = {
    "normal": "measurements with normal errors",
    "gamma": "positive measurements with a long upper tail",
    "poisson": "counts",
    "negative_binomial": "counts that vary widely within a subject",
    "bernoulli": "positive and negative results",
}

Suggestions = Iterator[Suggestion]


def compared_methods(layout: Layout) -> Suggestions:
    """A long table, with a column that says whose reading each row is."""
    observer = _observer(layout)
    if observer is None:
        return
    survey = layout.survey
    survey.kind = "It seems to be a comparison of methods or observers that measure the same thing."
    for name in layout.results:
        family, assumed = _family(layout, name, observer)
        options: dict[str, Any] = {"observer": observer, "outcomes": _formula(layout, name, [])}
        options["families"] = None if family == "normal" else family
        yield Suggestion(
            "mglmm",
            options | _shared_visit(layout, assumed),
            f"To see how well the values of {observer!r} agree on {name!r}",
            "Each subject was measured by each of them, and the model parts the differences "
            "between subjects from those between methods and between repeats.",
            assumed,
            _pooled(layout, observer) + _few_values(layout, name, family),
        )


def repeated_outcomes(layout: Layout) -> Suggestions:
    """A column for each outcome or method."""
    survey, results, visit = layout.survey, layout.results, layout.visit
    if _observer(layout) is not None:
        return
    if layout.subject is None or layout.sides:
        raise DataError(
            "Measurements need a row for each visit or side, and a column that says which subject "
            "it is of. Add that column, and name it with --subject."
        )
    repeated = len(set(layout.key())) < len(survey.data)
    if not repeated and len(results) == 1:
        raise DataError(
            f"Each subject has one value of {results[0]!r}. What is it to be set against? Name the "
            "true diagnosis with --truth, or give --result for each of several methods."
        )
    survey.kind = (
        f"It seems to hold {'repeated' if repeated else 'several'} measurements of each subject."
    )
    assumed, problems, trend = [], _pooled(layout, None), []
    if visit and not matching([visit], REPLICATE):
        if survey.is_numeric(visit) and len(survey.labels(visit)) > 2:
            trend = [term(survey, visit)]
            assumed.append(f"Results change with {visit!r} along one line, for all subjects alike.")
        elif len(survey.labels(visit)) <= MAX_LEVELS:
            trend = [f"C({term(survey, visit)})"]
            assumed.append(f"Each result has its own mean at each {visit!r}.")
    # An outcome's name ends at the first = of its flag.
    keys = columns.numbered([re.sub(r"[~=]", "_", name) for name in results])
    outcomes, families = [], []
    for key, name in zip(keys, results, strict=True):
        family, said = _family(layout, name, None)
        outcomes.append(f"{key}={_formula(layout, name, trend)}")
        families.append(f"{key}={family}")
        assumed, problems = assumed + said, problems + _few_values(layout, name, family)
    options: dict[str, Any] = {"outcomes": outcomes, "families": families}
    purpose = f"To see how well repeated values of {results[0]!r} agree"
    if results[1:]:
        purpose = f"To see how closely {listed(results)} go together"
        options |= _shared_visit(layout, assumed)
        if _on_one_scale(layout, {each.rpartition("=")[2] for each in families}, assumed):
            purpose, options["scales"] = f"To see how well {listed(results)} agree", "same"
    elif keys == results:
        options = {name: each[0].partition("=")[2] for name, each in options.items()}
    reason = "A subject's measurements are alike, so each subject gets a level of its own."
    yield Suggestion("mglmm", options, purpose, reason, assumed, problems)


def _observer(layout: Layout) -> str | None:
    within = [name for name in (layout.modality, layout.reader) if name is not None]
    return next((name for name in within if layout.survey.varies(name, layout.key())), None)


def _shared_visit(layout: Layout, assumed: list[str]) -> dict[str, str]:
    """The option for readings that are taken together. Adds its assumption."""
    visit = layout.visit or layout.site
    if visit is None:
        return {}
    assumed.append(
        f"A subject's readings with the same {visit!r} were taken together. If not, give "
        f"--{'visit' if layout.visit else 'site'} none."
    )
    return {"visit": visit}


def _on_one_scale(layout: Layout, families: set[str], assumed: list[str]) -> bool:
    """Whether the columns are methods that measure one thing. Adds the assumption."""
    survey = layout.survey
    if told := survey.told("scales"):
        check_choice("--scales", told[-1], ["same", "different"])
        return told[-1] == "same"
    if len(families) > 1:
        return False
    if families != {"bernoulli"} and _look_alike(survey.data[layout.results]):
        assumed.append(
            f"The columns {listed(layout.results)} measure one thing in the same units. If not, "
            "give --scales different."
        )
        return True
    assumed.append(
        "The columns measure different things. If they are methods in the same units, give "
        "--scales same, for their bias and concordance."
    )
    return False


def _look_alike(table: pd.DataFrame) -> bool:
    """Whether the columns go together, with about one mean and one spread."""
    values = table.apply(columns.measurements)
    sd = values.std()
    close = np.ptp(values.mean()) < sd.min() and sd.max() < 1.5 * sd.min()
    return bool(close and (values.corr() > 0.5).all(axis=None))


def _formula(layout: Layout, name: str, trend: list[str]) -> str:
    survey = layout.survey
    terms = " + ".join([*trend, *(term(survey, each) for each in layout.covariates)])
    return f"{term(survey, name)} ~ {terms or 1} + (1 | {term(survey, str(layout.subject))})"


def _family(layout: Layout, name: str, observer: str | None) -> tuple[str, list[str]]:
    """A column's distribution, and what was assumed."""
    survey = layout.survey
    for text in survey.told("families"):
        column, _, family = text.rpartition("=")
        if not column or names.find(column, list(survey.data.columns)) == name:
            return family, []
    family = "bernoulli" if survey.is_binary(name) else _family_of_numbers(layout, name, observer)
    sentence = f"Column {name!r} holds {_FAMILIES[family]} ({family})."
    return family, [
        f"{sentence} If not, give --families with one of {listed(_FAMILIES, quote=False)}."
    ]


def _family_of_numbers(layout: Layout, name: str, observer: str | None) -> str:
    values = pd.Series(columns.measurements(layout.survey.data[name]))
    whole = values.min() >= 0 and (values.dropna() % 1 == 0).all()
    # Pressures and pulses are whole numbers too, but lie far from 0 and have no long tail.
    near_zero = values.min() < values.mean() / 4 and values.skew() > 1
    if whole and (near_zero or matching([name], ".*counts?|n(o|umber)of.+")):
        within = values.groupby(layout.key(observer))
        spread = (within.var() / within.mean()).mean()
        return "negative_binomial" if spread > _OVERDISPERSED else "poisson"
    # Methods are compared on their own scale, on which their difference means something.
    return "gamma" if near_zero and values.min() > 0 and observer is None else "normal"


def _few_values(layout: Layout, name: str, family: str) -> list[str]:
    values = layout.survey.values(name)
    if family != "normal" or len(values) > MAX_LEVELS / 2:
        return []
    return [
        f"Column {name!r} has only {len(values)} different values, and is treated as a "
        "measurement. If they are ratings, name the true diagnosis with --truth, or the lowest "
        "positive rating with --threshold."
    ]


def _pooled(layout: Layout, observer: str | None) -> list[str]:
    """The columns of the design that the model passes over."""
    if layout.count is not None:
        raise DataError("Measurements need a row for each subject, and take no --count.")
    site = layout.site if layout.visit else None
    return [
        f"Rows that differ in {name!r} count as repeats of one measurement. To keep them apart, "
        "fit each alone with --by."
        for name in (layout.modality, layout.reader, layout.pathology, site)
        if name not in (None, observer) and len(layout.survey.labels(str(name))) > 1
    ]


RULES = (compared_methods, repeated_outcomes)
