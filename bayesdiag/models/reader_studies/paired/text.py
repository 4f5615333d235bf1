"""The ``paired`` model in words."""

from collections.abc import Collection

from ....core.text import ReportText, ResultSentence
from ..row_words import study_rows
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
    options, space = model.options, model.space
    who = "readers" if len(model.readings.reader) > 1 else "reader"
    lead = f"These results are for one site, such as an eye, and for the {who} in this study."
    given = "" if options["truth"] is None else ", given the truth,"
    before = f"The correlation between the results for a subject's two sites{given} is "
    key = "corr_same_reader" if "corr_same_reader" in keys else "rho"
    alike = ResultSentence(key, before, ", and the intervals allow for it.", "number")
    methods = (
        "Results for the two sites of each subject were analysed with a bivariate binary "
        f"regression model (Prentice 1988; de Leon et al. 2007), with a {options['link']} link and "
        f"the formula {options['formula']}."
    )
    if space.matched.labels:
        by = f", by {options['rho_by']}," if options["rho_by"] else ""
        methods += (
            f" The correlation between fellow sites was estimated{by} within the bounds that "
            "their marginal probabilities allow."
        )
    if space.latent:
        loadings = {"readings of one subject": space.n_t, "pathologies": space.n_u}
        sources = " and between ".join(source for source, n in loadings.items() if n)
        methods += (
            f" Normal effects of the subject described the dependence between {sources} "
            "(Guo 2005), and the reported rates are averaged over those effects."
        )
    return ReportText(
        reading_answers(model, keys, lead, [alike]), methods, _REFERENCES, rows=study_rows(keys)
    )
