"""``meta`` and ``meta_two_tests`` in words."""

from collections.abc import Collection, Sequence
from itertools import combinations

from ....core.space import row_key
from ....core.text import ReportText, ResultSentence, present
from ....numerics.copula.margins import BETA
from ....report.formatting import percent
from ....report.view import View
from ...accuracy.base import RATES
from ...accuracy.text import (
    accuracy_answers,
    consequence_answers,
    difference_answers,
    level_answers,
    rate_answers,
)
from ..base import MetaModel
from ..cochrane.heterogeneity import DEFINITION
from ..mixed.effects import Effects
from ..network.points import MAX_LEADS
from ..one_test import OneTestModel
from .references import REFERENCES
from .row_words import REVIEW_ROWS
from .sentences import (
    NO_CORRECTION,
    WITHIN_STUDY,
    as_cards,
    expected_rates,
    in_words,
    prediction_paragraph,
    with_caution,
)


def report_text(model: MetaModel, keys: Collection[str]) -> ReportText:
    return _one_test(model, keys) if isinstance(model, OneTestModel) else _two_tests(model, keys)


def _lead(model: MetaModel) -> str:
    study = "the average study" if model.vine.kind == BETA else "a typical study"
    return f"These results pool {model.n_units:,} studies, and are for {study}."


def _distribution(model: MetaModel) -> str:
    copulas = ", ".join(dict.fromkeys(model.vine.copulas))
    margins = "beta margins" if model.vine.kind == BETA else "normal margins on the logit scale"
    copulas = f"a {copulas} copula" if model.vine.one_test else f"{copulas} copulas"
    return f"with {margins} and {copulas}"


def _one_test(model: OneTestModel, keys: Collection[str]) -> ReportText:
    points, effects = model.points, model.effects
    answers: list[Sequence[ResultSentence | str]] = []
    if points.leads == [""]:
        answers.append([_lead(model), *present(keys, accuracy_answers())])
        answers.append([*consequence_answers(keys, "", model.prevalences)])
    else:
        answers += [[_lead(model)], *(_at_point(model, keys, label) for label in points.leads)]
    if len(points.leads) <= MAX_LEADS:
        for factor, end, labels in points.leading:
            compared: list[ResultSentence | str] = []
            for a, b in combinations(labels, 2):
                label, first = f"{factor}={b} - {a}{end}", f"{factor} {b}"
                compared += difference_answers(label, first, f"{factor} {a}{end}", keys)
            answers.append(with_caution(compared, factor in model.studies.recurring))
    factors = model.studies.design.factors()
    answers += level_answers(keys, {n: f for n, f in factors.items() if n != points.factor})
    name = "the bivariate binomial random-effects model (Chu and Cole 2006)"
    if not model.vine.gaussian:
        name = f"a bivariate copula mixed model (Nikoloulopoulos 2015) {_distribution(model)}"
    rates = "Sensitivity and specificity were"
    if len(effects.rates) == 1:
        rates, name = f"{RATES[effects.rates[0]].capitalize()} was", "a binomial logistic model"
    methods = [f"{rates} pooled over {model.n_units:,} studies with {name}."]
    if model.studies.design.levels:
        methods.append(f"The logits followed the formula {model.options['formula']}.")
    methods += _effects(effects)
    methods.append(NO_CORRECTION.strip())
    if model.vine.gaussian and effects.varying:
        methods.append(DEFINITION)
    return ReportText(
        answers,
        " ".join(methods),
        REFERENCES,
        _new_study_at_points,
        rows=REVIEW_ROWS,
        opening=_best,
    )


def _at_point(model: OneTestModel, keys: Collection[str], label: str) -> list[ResultSentence | str]:
    studies, diseased, others = model.studies.people(model.members(label))
    evidence = f"{studies:,} {'study' if studies == 1 else 'studies'}, {diseased + others:,} people"
    where = f"Where {in_words(label)}{f' ({evidence})' if model.points.factor else ''}, "
    answers = rate_answers(keys, label, where)
    if len(model.points.leads) > MAX_LEADS:
        return [*answers]
    return [*as_cards(answers), *consequence_answers(keys, label, model.prevalences)]


def _effects(effects: Effects) -> list[str]:
    sentences = [WITHIN_STUDY[effects.within]] if effects.linked else []
    if effects.by is not None and effects.within != "unstructured":
        which = (
            "of a row's own effects" if effects.by_level == "sigma_within" else "between studies"
        )
        sentences.append(f"Each level of {effects.by} had its own variation {which}.")
    if fixed := [RATES[j] for j in effects.rates if j not in effects.varying]:
        sentences.append(f"The {' and the '.join(fixed)} did not vary between studies.")
    elif effects.structure == "uncorrelated" and len(effects.rates) == 2:
        sentences.append("The two rates' effects were uncorrelated.")
    return sentences


def _two_tests(model: MetaModel, keys: Collection[str]) -> ReportText:
    answers: list[list[ResultSentence | str]] = [[_lead(model)]]
    for test in "AB":
        rates = accuracy_answers(test, f" of test {test}")
        consequences = consequence_answers(keys, test, model.prevalences)
        answers.append([f"Test {test}.", *rates, *consequences])
    answers.append([*difference_answers("A - B", "test A", "test B")])
    name = "the multinomial generalized linear mixed model (Trikalinos et al. 2014)"
    if not model.vine.unstructured:
        name = "a multinomial truncated D-vine copula mixed model (Nikoloulopoulos 2020) "
        name += _distribution(model)
    pooled = f"pooled over {model.n_units:,} studies with {name}"
    methods = f"The cross-classified results of both tests were {pooled}."
    return ReportText(answers, methods + NO_CORRECTION, REFERENCES, _new_study, rows=REVIEW_ROWS)


def _new_study(view: View) -> str:
    table = view.optional("prediction")
    if table is None or not (keys := [key for key in view.headlines if key in table.index]):
        return ""
    names = [key.replace("[", " of test ").rstrip("]") for key in keys]
    return prediction_paragraph(
        view, f"A new study can expect a true {expected_rates(table, keys, names)}"
    )


def _new_study_at_points(view: View) -> str:
    model = view.require(OneTestModel, "counts")
    leads, rates = model.points.leads, [RATES[j] for j in model.space.rates]
    if not model.effects.varying:
        return "This model takes every study to have the same accuracy, which is seldom so."
    if leads == [""] or (table := view.optional("prediction")) is None:
        return _new_study(view)
    if len(leads) > MAX_LEADS:
        text = "The tables give the contrasts, and what a new study can expect."
        if model.studies.recurring:
            text += " Ask for the table 'comparative' to check them on comparative studies alone."
        return text
    sentences = [
        f"Where {in_words(label)}, a new study can expect a true "
        + expected_rates(table, [row_key(rate, label) for rate in rates], rates)
        for label in leads
    ]
    return prediction_paragraph(view, ". ".join(sentences))


def _best(view: View) -> str:
    """Of too many levels to compare pair by pair, which leads."""
    many = len(view.require(OneTestModel, "counts").points.leads) > MAX_LEADS
    if not many or (ranks := view.optional("ranks")) is None:
        return ""
    chances = ranks["probability_best"]
    best = []
    for measure, label in chances.groupby(level=0, sort=False).idxmax():
        rate = "the sum of the two" if measure == "youden" else measure
        best.append(f"{label} in {rate} ({percent(chances[measure, label])})")
    return f"Likeliest to rank first, with the probability that it does: {'; '.join(best)}."
