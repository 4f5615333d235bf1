"""The summary of findings: the evidence behind each result, and what it means in 1,000 people."""

import numpy as np
import pandas as pd

from ....core.space import row_key
from ....core.tables import Fitted, Table
from ....numerics.types import Array
from ....report.formatting import DECIMALS
from ...accuracy.base import RATES, headline_labels
from ..base import ReviewModel

# A summary's columns, and how the name of each ends in a table that has several measures in a line.
SUFFIXES = {"estimate": "", "lower": "_lower", "upper": "_upper"}


def findings_table(model: ReviewModel) -> Table:
    caption = (
        "Summary of findings, with {level} intervals. A study and its people count once in a line"
    )
    design = model.studies.design
    if len(design.levels) > min(len(design.factors()), 1):
        caption += ". Any covariate that a line does not name is at its mean"
    if not model.prevalences and len(model.studies.groups) == 2:
        caption += (
            ". The prevalence is the data's own, and may not be yours: give yours as prevalence"
        )
    return Table(findings, caption, "summary")


def findings(model: ReviewModel, fitted: Fitted) -> pd.DataFrame:
    """At prevalence p, TP = 1000 p Se and TN = 1000 (1 - p) Sp, and FN and FP are the rest.

    Each count is linear in one rate, so the rate's limits carry over exactly.
    """
    own = [model.sample_prevalence()] if len(model.studies.groups) == 2 else [np.nan]
    lines, labels = [], []
    for label in headline_labels(model.headlines):
        studies, diseased, others = model.studies.people(model.members(label))
        rates = {
            rate: fitted.summary.loc[row_key(rate, label), list(SUFFIXES)].to_numpy(float)
            for rate, size in zip(RATES, (diseased, others), strict=True)
            if size and row_key(rate, label) in fitted.summary.index
        }
        for prevalence in model.prevalences or own:
            counts = {}
            for rate, (right, wrong), share in zip(
                RATES, (("tp", "fn"), ("tn", "fp")), (prevalence, 1 - prevalence), strict=True
            ):
                if rate in rates and not np.isnan(share):
                    counts[f"{right}_per_1000"] = 1000 * share * rates[rate]
                    # Taking a rate from 1 swaps its limits.
                    counts[f"{wrong}_per_1000"] = 1000 * share * (1 - rates[rate][[0, 2, 1]])
            line = {"studies": studies, "people": diseased + others, "diseased": diseased}
            lines.append(line | _columns(rates) | {"prevalence": prevalence} | _columns(counts))
            labels.append(label or "overall")
    table = pd.DataFrame(lines, pd.Index(labels, name="group"))
    # With one rate there is no prevalence.
    table = table if len(model.studies.groups) == 2 else table.drop(columns="prevalence")
    table.attrs[DECIMALS] = {
        name: 3 if name in RATES else 0 for name in table if f"{name}_lower" in table
    }
    return table


def _columns(limits: dict[str, Array]) -> dict[str, float]:
    return {
        name + end: float(value)
        for name, values in limits.items()
        for end, value in zip(SUFFIXES.values(), values, strict=True)
    }
