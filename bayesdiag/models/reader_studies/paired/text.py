"""The ``paired`` model in words."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from ....core.text import Account, Answer, present

if TYPE_CHECKING:
    from .model import PairedSpec


def account(spec: "PairedSpec", keys: Collection[str]) -> Account:
    options, many = spec.options, len(spec.readings.reader) > 1
    lead = (
        f"These results are for one site, such as an eye, and for the reader{'s' * many} in "
        "this study."
    )
    alike = Answer(
        "corr_same_reader" if "corr_same_reader" in keys else "rho",
        "The correlation between the results for a subject's two sites"
        f"{', given the truth,' * (options['truth'] is not None)} is ",
        ", and the intervals allow for it.",
        "number",
    )
    methods = (
        "Results for the two sites of each subject were analysed with a bivariate binary "
        f"regression model (Prentice 1988; de Leon et al. 2007), with a {options['link']} link and "
        f"the formula {options['formula']}."
    )
    if spec.matched.labels:
        by = f", by {options['rho_by']}," if options["rho_by"] else ""
        methods += (
            f" The correlation between fellow sites was estimated{by} within the bounds that "
            "their marginal probabilities allow."
        )
    if spec.latent:
        sources = ["readings of one subject"] * bool(spec.n_t) + ["pathologies"] * bool(spec.n_u)
        methods += (
            " Normal effects of the subject described the dependence between "
            f"{' and between '.join(sources)} (Guo 2005), and the reported rates are averaged over "
            "those effects."
        )
    return Account([*spec.answers(keys, lead), present(keys, [alike])], methods)
