"""The meta-analyses in words."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations

import pandas as pd

from ...core.space import row_key
from ...core.text import ReportText, ResultSentence, present
from ...inference.mle.estimates import BOUNDARY
from ...numerics.copula.margins import BETA
from ...report.formatting import percent
from ...report.row_words import row_in_words
from ...report.view import View
from ..accuracy.base import RATES
from ..accuracy.row_words import ACCURACY_ROWS
from ..accuracy.text import (
    accuracy_answers,
    consequence_answers,
    difference_answers,
    level_answers,
    rate_answers,
)
from .base import MetaModel
from .cochrane.heterogeneity import DEFINITION
from .mixed.effects import Effects
from .network.points import MAX_LEADS
from .one_test import OneTestModel

WITHIN_STUDY = {
    "anova": (
        "A study's rows shared its effects, and each had independent effects of its own, as in "
        "the ANOVA model (Nyaga et al. 2018). Tests that a study lacked were taken to be missing "
        "at random."
    ),
    "shared": "A study's rows shared its effects, and had none of their own.",
    "unstructured": "The effects of a study's tests had an unstructured covariance.",
}
RAW = " The counts were fitted as they stand, with no continuity correction."
REFERENCES = {
    "Burke et al. 2018": (
        "Burke DL, Ensor J, Snell KIE, van der Windt D, Riley RD. Guidance for deriving and "
        "presenting percentage study weights in meta-analysis of test accuracy studies. Research "
        "Synthesis Methods 2018;9:163-178."
    ),
    "Chu and Cole 2006": (
        "Chu H, Cole SR. Bivariate meta-analysis of sensitivity and specificity with sparse data: "
        "a generalized linear mixed model approach. Journal of Clinical Epidemiology "
        "2006;59:1331-1332."
    ),
    "Deeks et al. 2005": (
        "Deeks JJ, Macaskill P, Irwig L. The performance of tests of publication bias and other "
        "sample size effects in systematic reviews of diagnostic test accuracy was assessed. "
        "Journal of Clinical Epidemiology 2005;58:882-893."
    ),
    "Nikoloulopoulos 2015": (
        "Nikoloulopoulos AK. A mixed effect model for bivariate meta-analysis of diagnostic test "
        "accuracy studies using a copula representation of the random effects distribution. "
        "Statistics in Medicine 2015;34:3842-3865."
    ),
    "Nikoloulopoulos 2020": (
        "Nikoloulopoulos AK. A multinomial truncated D-vine copula mixed model for the joint "
        "meta-analysis of multiple diagnostic tests. Preprint, 2020."
    ),
    "Nyaga et al. 2018": (
        "Nyaga VN, Aerts M, Arbyn M. ANOVA model for network meta-analysis of diagnostic test "
        "accuracy data. Statistical Methods in Medical Research 2018;27:1766-1784."
    ),
    "Zhou and Dendukuri (2014)": (
        "Zhou Y, Dendukuri N. Statistics for quantifying heterogeneity in univariate and bivariate "
        "meta-analyses of binary data: the case of meta-analyses of diagnostic accuracy. "
        "Statistics in Medicine 2014;33:2701-2717."
    ),
    "Trikalinos et al. 2014": (
        "Trikalinos TA, Hoaglin DC, Small KM, Terrin N, Schmid CH. Methods for the joint "
        "meta-analysis of multiple tests. Research Synthesis Methods 2014;5:294-312."
    ),
}
REVIEW_ROWS = ACCURACY_ROWS | {
    "mu": "mean on the logit scale",
    "sigma": "SD between studies, on the logit scale",
    "sigma_within": "SD within a study, on the logit scale",
    "gamma": "dispersion between studies",
    "tau": "Kendall's tau between studies",
    "rho": "correlation between studies",
    "rho_partial": "partial correlations between studies",
    "correlation": "correlation of the two logits between studies",
    "auc": "area under the summary ROC curve",
    "i2": "heterogeneity (I²)",
    "hsroc_lambda": "HSROC accuracy",
    "hsroc_theta": "HSROC threshold",
    "hsroc_beta": "HSROC shape",
    "hsroc_var_accuracy": "HSROC variance of accuracy",
    "hsroc_var_threshold": "HSROC variance of threshold",
    # Two tests.
    "pi": "probability of a pair of results",
    "pi_logit": "log odds of each pair of results",
    "joint_tpr": "both tests positive, with the condition",
    "joint_fpr": "both tests positive, without the condition",
    # HSROC regression.
    "accuracy": "coefficient of accuracy",
    "threshold": "coefficient of threshold",
    "shape": "coefficient of shape",
    "sensitivity_at": "sensitivity on the summary curve",
    "rdor": "relative diagnostic odds ratio",
    # Several thresholds.
    "log_scale": "log of the marker's scale",
    "sigma_scale": "SD of the log scale between studies",
    "power": "Box-Cox power",
    "optimal_threshold": "optimal threshold",
    # Non-evaluable results, and imperfect references.
    "non_evaluable": "share of non-evaluable results",
    "reference_sensitivity": "sensitivity of the reference",
    "reference_specificity": "specificity of the reference",
    "mu_prevalence": "mean of the logit prevalence",
    "sigma_prevalence": "SD of the logit prevalence between studies",
}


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
    for factor, end, labels in points.families if len(points.leads) <= MAX_LEADS else ():
        if factor == points.factor and bool(end) == bool(points.at):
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
    methods += [RAW.strip(), *([DEFINITION] if model.vine.gaussian and effects.varying else [])]
    return ReportText(
        answers,
        " ".join(methods),
        REFERENCES,
        _new_study_at_points,
        rows=REVIEW_ROWS,
        opening=_best,
    )


def with_caution(compared: list[ResultSentence | str], within: bool) -> list[ResultSentence | str]:
    """``within`` says that some studies have more than one of the levels."""
    caution = "This compares different studies, which may differ in other ways too."
    return [*compared, caution] if compared and not within else compared


def _at_point(model: OneTestModel, keys: Collection[str], label: str) -> list[ResultSentence | str]:
    studies, diseased, others = model.studies.people(model.members(label))
    evidence = f"{studies:,} {'study' if studies == 1 else 'studies'}, {diseased + others:,} people"
    where = f"Where {in_words(label)}{f' ({evidence})' if model.points.factor else ''}, "
    answers = rate_answers(keys, label, where)
    if len(model.points.leads) > MAX_LEADS:
        return [*answers]
    cards = [replace(a, title=row_in_words(a.key, REVIEW_ROWS)) for a in answers]
    return [*cards, *consequence_answers(keys, label, model.prevalences)]


def in_words(label: str) -> str:
    return re.sub(r"(^|, )([^=,]+)=", lambda m: f"{' and ' if m[1] else ''}{m[2]} is ", label)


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
    return ReportText(answers, methods + RAW, REFERENCES, _new_study, rows=REVIEW_ROWS)


def expected_rates(table: pd.DataFrame, keys: Sequence[str], names: Sequence[str]) -> str:
    limits = [
        f"{name} from {percent(table.at[key, 'lower'])} to {percent(table.at[key, 'upper'])}"
        for key, name in zip(keys, names, strict=True)
    ]
    return " and ".join(filter(None, [", ".join(limits[:-1]), limits[-1]]))


def _new_study(view: View) -> str:
    table = view.optional("prediction")
    if table is None or not (keys := [key for key in view.headlines if key in table.index]):
        return ""
    names = [key.replace("[", " of test ").rstrip("]") for key in keys]
    return varies(view, f"A new study can expect a true {expected_rates(table, keys, names)}")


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
    return varies(view, ". ".join(sentences))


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


def varies(view: View, expected: str) -> str:
    text = (
        f"Accuracy can differ from one setting to another. {expected} ({view.level} prediction "
        "intervals)."
    )
    if "verdict" in view.summary and (view.summary["verdict"] == BOUNDARY).any():
        text += " These take an estimate on a boundary as certain, and so may be too narrow."
    return text
