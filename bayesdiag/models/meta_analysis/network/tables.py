"""How levels, shared effects or a single rate change a review's tables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ....core.entry import ModelEntry
from ....core.tables import Fitted, Table
from ..base import MetaModel
from ..one_test import OneTestModel
from ..tables import meta_tables, revman
from .comparisons import level_tables
from .points import MAX_LEADS

_OF_BOTH_RATES = ("curves", "regions", "funnel", "deeks", "revman")


def review_tables(model: MetaModel, entry: ModelEntry) -> dict[str, Table]:
    tables = meta_tables(model)
    if not isinstance(model, OneTestModel):
        return tables
    effects, of_levels = model.effects, level_tables(model, entry)
    if len(effects.rates) == 1:
        tables = {name: table for name, table in tables.items() if name not in _OF_BOTH_RATES}
    elif not effects.is_bivariate:
        printed = len(model.points.leads) <= MAX_LEADS
        caption = tables["revman"].caption if printed else None
        tables["revman"] = Table(_revman, caption, printed=printed)
    if effects.linked and "deeks" in tables:
        # It would blend the tests, so a report leaves it out.
        tables["deeks"] = replace(tables["deeks"], caption=None)
    return {"findings": tables["findings"]} | of_levels | tables


def _revman(model: OneTestModel, fitted: Fitted) -> pd.DataFrame:
    """RevMan draws one level at a time, so it takes the whole covariance of a single row."""
    unknown = pd.DataFrame({"estimate": np.nan}, ["correlation"])
    table = revman(model, replace(fitted, summarise=lambda: unknown))
    params = model.space.params(fitted.theta[None])
    rows = model.design_rows().values()
    table.loc["Corr(logits)"] = [model.space.between(params, row)[1][0] for row in rows]
    # A correlation means nothing without both variances.
    constant = (table.loc[["Var(logitSe)", "Var(logitSp)"]] == 0).any()
    table.loc["Corr(logits)", constant] = np.nan
    return table
