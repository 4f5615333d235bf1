"""The meta-analyses in words."""

from collections.abc import Collection, Sequence

from ...core.text import ReportText, ResultSentence
from ...inference.mle.estimates import BOUNDARY
from ...numerics.copula.margins import BETA
from ...report.formatting import percent
from ...report.view import View
from ..accuracy.text import accuracy_answers, consequence_answers, difference_answers, level_answers
from .base import MetaModel

_RAW = " The counts were fitted as they stand, with no continuity correction."
_REFERENCES = {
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
    "Trikalinos et al. 2014": (
        "Trikalinos TA, Hoaglin DC, Small KM, Terrin N, Schmid CH. Methods for the joint "
        "meta-analysis of multiple tests. Research Synthesis Methods 2014;5:294-312."
    ),
}


def report_text(model: MetaModel, keys: Collection[str]) -> ReportText:
    return _two_tests(model, keys) if len(model.tests) == 2 else _one_test(model, keys)


def _lead(model: MetaModel) -> str:
    study = "the average study" if model.vine.kind == BETA else "a typical study"
    return f"These results pool {model.n_units:,} studies, and are for {study}."


def _distribution(model: MetaModel) -> str:
    copulas = ", ".join(dict.fromkeys(model.vine.copulas))
    margins = "beta margins" if model.vine.kind == BETA else "normal margins on the logit scale"
    copulas = f"a {copulas} copula" if model.vine.one_test else f"{copulas} copulas"
    return f"with {margins} and {copulas}"


def _one_test(model: MetaModel, keys: Collection[str]) -> ReportText:
    answers: list[Sequence[ResultSentence | str]] = [[_lead(model), *accuracy_answers()]]
    answers.append([*consequence_answers(keys, "", model.prevalences)])
    answers += level_answers(keys, model.studies.design.factors())
    name = "the bivariate binomial random-effects model (Chu and Cole 2006)"
    if not model.vine.gaussian:
        name = f"a bivariate copula mixed model (Nikoloulopoulos 2015) {_distribution(model)}"
    methods = f"Sensitivity and specificity were pooled over {model.n_units:,} studies with {name}."
    if model.studies.design.levels:
        methods += f" Their logits followed the formula {model.options['formula']}."
    return ReportText(answers, methods + _RAW, _REFERENCES, _new_study)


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
    return ReportText(answers, methods + _RAW, _REFERENCES, _new_study)


def _new_study(view: View) -> str:
    table = view.optional("prediction")
    if table is None or not (keys := [key for key in view.headlines if key in table.index]):
        return ""
    limits = []
    for key, lower, upper in table.loc[keys, ["lower", "upper"]].itertuples():
        rate = key.replace("[", " of test ").rstrip("]")
        limits.append(f"{rate} from {percent(lower)} to {percent(upper)}")
    joined = " and ".join(filter(None, [", ".join(limits[:-1]), limits[-1]]))
    text = (
        f"Accuracy can differ from one setting to another. A new study can expect a true {joined} "
        f"({view.level} prediction intervals)."
    )
    if "verdict" in view.summary and (view.summary["verdict"] == BOUNDARY).any():
        text += " These take an estimate on a boundary as certain, and so may be too narrow."
    return text
