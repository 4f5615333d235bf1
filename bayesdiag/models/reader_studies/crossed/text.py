"""The ``readers`` model in words."""

from collections.abc import Collection

from ....core.space import row_key
from ....core.text import ReportText, ResultSentence
from ..row_words import study_rows
from ..strata import CLASSES
from ..text import ROE_AND_METZ, reading_answers
from .interactions import LOADING, RATIO
from .kernel import EXCHANGEABLE, SITE_EFFECT, UNSTRUCTURED
from .model import CrossedModel

_JOINS = {
    EXCHANGEABLE: " Readings of one site were joined by an exchangeable Gaussian copula.",
    UNSTRUCTURED: " Readings of one site were joined by an unstructured Gaussian copula.",
    SITE_EFFECT: " Each site had a normal effect of its own.",
}
_MULTIPLIERS = {
    RATIO: "The spread of the subjects' effects differed by disease status.",
    LOADING: "The algorithm had its own coefficients and its own loading on the subjects' effects.",
}
_REFERENCES = {
    "Roe and Metz 1997": ROE_AND_METZ,
    "Jaman 2019": (
        "Jaman A. Joint modeling of clustered binary data with crossed random effects via the "
        "Gaussian copula mixed model. Master's thesis, University of Calgary, 2019."
    ),
}


def report_text(model: CrossedModel, keys: Collection[str]) -> ReportText:
    structure, formula = model.structure, model.options["formula"]
    who = "subjects and readers" if structure.readers else "subjects"
    lead = (
        f"These results are averages over {who} like those in this study, and the intervals "
        f"allow for the {who} being a sample."
    )
    alike = []
    for label in ("", *reversed(CLASSES)):
        site = f"{label} site" if label else "site"
        before = f"Two readers' results for one {site} have a correlation of "
        alike.append(ResultSentence(row_key("corr_same_site", label), before, unit="number"))
    alike.append(ResultSentence("kappa", "The model-based kappa is ", unit="number"))
    links = " or ".join(dict.fromkeys(structure.link_names))
    if "t" in structure.link_names:
        nu = "estimated" if structure.free_nu else f"{structure.nu:g}"
        links += f" (degrees of freedom {nu})"
    effects = "crossed normal" if structure.readers else "normal"
    added = ""
    if structure.added.effects:
        words = "; ".join(each.words for each in structure.added.effects)
        added = f" It also had these random interactions (Roe and Metz 1997): {words}."
    added += "".join(f" {_MULTIPLIERS[name]}" for name in structure.added.multipliers)
    by_truth = " The variances differed by disease status." if structure.classes == 2 else ""
    methods = (
        f"Readings were analysed with a binary mixed model with {effects} random effects for {who} "
        f"(Jaman 2019), a {links} link and the formula {formula}.{added}"
        f"{_JOINS.get(structure.join, '')}{by_truth} The reported rates are averaged over the "
        "random effects."
    )
    answers = reading_answers(model, keys, lead, alike)
    return ReportText(answers, methods, _REFERENCES, rows=study_rows(keys, model.data.columns))
