"""A review with imperfect references, in words."""

from collections.abc import Collection

from ....core.space import row_key
from ....core.text import ReportText, ResultSentence, present
from ....report.formatting import percent
from ....report.view import View
from ...accuracy.base import RATES
from ...accuracy.latent.alternatives import furthest_move
from ...accuracy.latent.identification import LEAST_YOUDEN
from ...accuracy.latent.references import WORKS
from ...accuracy.text import accuracy_answers, consequence_answers
from ..text.row_words import REVIEW_ROWS
from .model import ReviewLatentModel
from .parameters import REFERENCE_RATES


def report_text(model: ReviewLatentModel, keys: Collection[str]) -> ReportText:
    lead = "These rates are those of the median study, corrected for the reference's own errors."
    names, references = model.references.names, []
    for name in names:
        label, who = (f"reference={name}", f" {name}") if len(names) > 1 else ("", "")
        sensitivity, specificity = (row_key(rate, label) for rate in REFERENCE_RATES)
        references += [
            ResultSentence(sensitivity, f"The reference{who} has a sensitivity of ", ""),
            ResultSentence(specificity, "and a specificity of "),
        ]
    answers = [
        [lead, *present(keys, accuracy_answers(title=", corrected"))],
        present(keys, consequence_answers(keys, "", model.prevalences)),
        present(keys, references),
    ]
    return ReportText(answers, _methods(model), WORKS, _closing, rows=REVIEW_ROWS)


def _closing(view: View) -> str:
    table = view.table("uncorrected")
    first, second = (percent(table.at[(rate, "uncorrected"), "estimate"]) for rate in RATES)
    usual = f"Were the reference perfect, the sensitivity would be {first} and the specificity"
    return f"{usual} {second}. {furthest_move(view)}"


def _methods(model: ReviewLatentModel) -> str:
    options = model.options
    prevalence = "logit-normal" if options["study_prevalence"] == "logit_normal" else "uniform"
    errors = "were taken to be independent"
    if options["dependence"] == "covariance":
        errors = (
            "had a covariance that was the same share of its limit in every study (Dendukuri and "
            "Joseph 2001)"
        )
    return (
        "The studies were pooled by a latent-class model that allows for an imperfect reference "
        "standard (Chu et al. 2009; Dendukuri et al. 2012). Each study's four counts were "
        "multinomial. The logits of the test's sensitivity and specificity were bivariate normal "
        f"across studies, and the prevalence was {prevalence}. Each kind of reference had one "
        "sensitivity and one specificity, and any prior was confined to a Youden index above "
        f"{LEAST_YOUDEN:g} for each. Within each class, the test and its reference {errors}."
    )
