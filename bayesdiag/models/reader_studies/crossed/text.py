"""The ``readers`` model in words."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from ....core.text import Account, Answer, present
from .kernel import EXCHANGEABLE, SITE_EFFECT, UNSTRUCTURED

if TYPE_CHECKING:
    from .model import ReadersSpec

_JOINS = {
    EXCHANGEABLE: " Readings of one site were joined by an exchangeable Gaussian copula.",
    UNSTRUCTURED: " Readings of one site were joined by an unstructured Gaussian copula.",
    SITE_EFFECT: " Each site had a normal effect of its own.",
}


def account(spec: "ReadersSpec", keys: Collection[str]) -> Account:
    structure, options = spec.structure, spec.options
    who = "subjects and readers" if structure.readers else "subjects"
    lead = (
        f"These results are averages over {who} like those in this study, and the intervals "
        f"allow for the {who} being a sample."
    )
    alike = [
        Answer(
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
    return Account([*spec.answers(keys, lead), present(keys, alike)], methods)
