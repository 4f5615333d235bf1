"""The ``paired`` model in words."""

from collections.abc import Collection

from ....core.text import ReportText, ResultSentence, present
from ..text import reading_answers
from .model import PairedModel

_REFERENCES = {
    "de Leon et al. 2007": (
        "de Leon AR, Guo M, Rudnisky CJ, Singh G. A likelihood approach to estimating sensitivity "
        "and specificity for binocular data: application in ophthalmology. Statistics in Medicine "
        "2007;26:3300."
    ),
    "Guo 2005": (
        "Guo M. A likelihood-based approach to estimating sensitivity and specificity with "
        "binocular diagnostic data. Master's thesis, University of Calgary, 2005."
    ),
    "Prentice 1988": (
        "Prentice RL. Correlated binary regression with covariates specific to each binary "
        "observation. Biometrics 1988;44:1033-1048."
    ),
}


def report_text(model: PairedModel, keys: Collection[str]) -> ReportText:
    options, many = model.options, len(model.readings.reader) > 1
    lead = (
        f"These results are for one site, such as an eye, and for the reader{'s' * many} in "
        "this study."
    )
    alike = ResultSentence(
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
    if model.space.matched.labels:
        by = f", by {options['rho_by']}," if options["rho_by"] else ""
        methods += (
            f" The correlation between fellow sites was estimated{by} within the bounds that "
            "their marginal probabilities allow."
        )
    if model.space.latent:
        sources = ["readings of one subject"] * bool(model.space.n_t) + ["pathologies"] * bool(
            model.space.n_u
        )
        methods += (
            " Normal effects of the subject described the dependence between "
            f"{' and between '.join(sources)} (Guo 2005), and the reported rates are averaged over "
            "those effects."
        )
    return ReportText(
        [*reading_answers(model, keys, lead), present(keys, [alike])], methods, _REFERENCES
    )
