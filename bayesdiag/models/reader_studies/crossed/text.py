"""The ``readers`` model in words."""

from collections.abc import Collection

from ....core.text import ReportText, ResultSentence, present
from ..text import reading_answers
from .kernel import EXCHANGEABLE, SITE_EFFECT, UNSTRUCTURED
from .model import CrossedModel

_JOINS = {
    EXCHANGEABLE: " Readings of one site were joined by an exchangeable Gaussian copula.",
    UNSTRUCTURED: " Readings of one site were joined by an unstructured Gaussian copula.",
    SITE_EFFECT: " Each site had a normal effect of its own.",
}
_REFERENCES = {
    "Jaman 2019": (
        "Jaman A. Joint modeling of clustered binary data with crossed random effects via the "
        "Gaussian copula mixed model. Master's thesis, University of Calgary, 2019."
    ),
}


def report_text(model: CrossedModel, keys: Collection[str]) -> ReportText:
    structure, options = model.structure, model.options
    who = "subjects and readers" if structure.readers else "subjects"
    lead = (
        f"These results are averages over {who} like those in this study, and the intervals "
        f"allow for the {who} being a sample."
    )
    alike = [
        ResultSentence(
            f"corr_same_site{label}",
            f"Two readers' results for one {kind}site have a correlation of ",
            unit="number",
        )
        for label, kind in (
            ("", ""),
            ("[diseased]", "diseased "),
            ("[non-diseased]", "non-diseased "),
        )
    ]
    links = " or ".join(dict.fromkeys(structure.link_names))
    if "t" in structure.link_names:
        links += (
            " (degrees of freedom "
            f"{'estimated' if structure.free_nu else format(structure.nu, 'g')})"
        )
    methods = (
        "Readings were analysed with a binary mixed model with "
        f"{'crossed ' * bool(structure.readers)}normal "
        f"random effects for {who} (Jaman 2019), a {links} link and the formula "
        f"{options['formula']}."
        f"{_JOINS.get(structure.join, '')}"
        f"{' The variances differed by disease status.' * (structure.classes == 2)}"
        " The reported rates are averaged over the random effects."
    )
    return ReportText(
        [*reading_answers(model, keys, lead), present(keys, alike)], methods, _REFERENCES
    )
