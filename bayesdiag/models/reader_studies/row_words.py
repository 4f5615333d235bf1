"""The rows of the models of one study, in words."""

import re
from collections.abc import Collection, Iterable

from ..accuracy.row_words import ACCURACY_ROWS

_PAIRS = {
    "same_site": "two readers of one site",
    "same_reader": "fellow sites, by one reader",
    "different_readers": "fellow sites, by two readers",
    "different_subjects": "two subjects, by one reader",
}
_ROWS = ACCURACY_ROWS | {
    "beta": "coefficient",
    "nu": "degrees of freedom of the link",
    "rho": "correlation parameter",
    "kappa": "agreement beyond chance (kappa)",
    "loading": "loading on the subject's effect",
    "loading_pathology": "loading on the effect that pathologies share",
    "standalone_loading": "the algorithm's loading on the subject's effect",
    "sd_subject_ratio": "ratio of the subjects' SDs, diseased to non-diseased",
    "sd_disease": "SD of the subjects' proneness to disease",
    "corr_pathologies": "correlation of two pathologies at one site",
    **{f"corr_{name}": f"correlation of {words}" for name, words in _PAIRS.items()},
    **{f"latent_corr_{name}": f"latent correlation of {words}" for name, words in _PAIRS.items()},
    # Ratings.
    "probit_auc": "probit of the AUC",
    "log_sd_ratio": "log ratio of the two classes' SDs",
    "threshold": "mean threshold",
    "log_gap": "log gap between thresholds",
    "share": "share of the latent variance",
    "share_stick": "shares of the latent variance, by stick-breaking",
    "trapezoid_auc": "trapezoidal AUC",
    "partial_auc": "partial AUC",
}


def study_rows(keys: Collection[str], columns: Iterable[object] = ()) -> dict[str, str]:
    """The standard deviation of an effect is named from the columns that group it."""
    spreads = {key.partition("[")[0] for key in keys if key.startswith("sd_")}
    # An underscore parts two columns, unless it is within one's name.
    names = sorted((re.sub(r"\W+", "_", str(name)) for name in columns), key=len, reverse=True)
    column = "|".join([*(f"{name}(?![^_])" for name in names if "_" in name.strip("_")), "[^_]+"])
    groups = {name: re.findall(column, name.removeprefix("sd_")) for name in spreads}
    return {name: f"SD of the {' × '.join(by)} effects" for name, by in groups.items()} | _ROWS
