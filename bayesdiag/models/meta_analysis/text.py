"""The meta-analyses in words."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from ...core.text import (
    Account,
    Answer,
    accuracy_answers,
    consequence_answers,
    difference_answers,
    level_answers,
)
from ...numerics.copula.margins import BETA

if TYPE_CHECKING:
    from .base import MetaSpec

_RAW = " The counts were fitted as they stand, with no continuity correction."


def _lead(spec: "MetaSpec") -> str:
    study = "the average study" if spec.vine.kind == BETA else "a typical study"
    return f"These results pool {spec.units:,} studies, and are for {study}."


def _law(spec: "MetaSpec") -> str:
    copulas = ", ".join(dict.fromkeys(spec.vine.copulas))
    margins = "beta margins" if spec.vine.kind == BETA else "normal margins on the logit scale"
    return (
        f"{margins} and {'a ' * (spec.vine.side == 1)}{copulas} copula{'s' * (spec.vine.side > 1)}"
    )


def one_test(spec: "MetaSpec", keys: Collection[str]) -> Account:
    answers: list[list[Answer | str]] = [
        [_lead(spec), *accuracy_answers()],
        [*consequence_answers(keys, "", spec.prevalences)],
        *level_answers(keys, spec.studies.design.factors()),
    ]
    model = "the bivariate binomial random-effects model (Chu and Cole 2006)"
    if not spec.vine.gaussian:
        model = f"a bivariate copula mixed model (Nikoloulopoulos 2015) with {_law(spec)}"
    methods = f"Sensitivity and specificity were pooled over {spec.units:,} studies with {model}."
    if spec.studies.design.levels:
        methods += f" Their logits followed the formula {spec.options['formula']}."
    return Account(answers, methods + _RAW)


def two_tests(spec: "MetaSpec", keys: Collection[str]) -> Account:
    answers: list[list[Answer | str]] = [[_lead(spec)]]
    for test in "AB":
        own = accuracy_answers(test, f" of test {test}")
        answers.append([f"Test {test}.", *own, *consequence_answers(keys, test, spec.prevalences)])
    answers.append([*difference_answers("A - B", "test A", "test B")])
    model = "the multinomial generalized linear mixed model (Trikalinos et al. 2014)"
    if not spec.vine.unstructured:
        model = (
            "a multinomial truncated D-vine copula mixed model (Nikoloulopoulos 2020) with "
            f"{_law(spec)}"
        )
    methods = (
        f"The cross-classified results of both tests were pooled over {spec.units:,} studies "
        f"with {model}."
    )
    return Account(answers, methods + _RAW)
