"""The tables of ``meta`` and ``meta_two_tests``, in a report's order."""

import numpy as np
import pandas as pd
from scipy import special

from ...core.entry import ModelEntry
from ...core.tables import Fitted, Table
from ...errors import DataError
from ...numerics import outlines
from ..accuracy.base import RATES
from . import summaries
from .base import MetaModel
from .descriptive import descriptive_tables
from .network.comparisons import level_tables
from .network.points import MAX_LEADS
from .one_test import OneTestModel

_OF_BOTH_RATES = ("curves", "regions", "funnel", "deeks")


def _shared_tables(model: MetaModel) -> dict[str, Table]:
    described = descriptive_tables(model)
    return {
        "findings": described["findings"],
        "prediction": Table(summaries.prediction, summaries.PREDICTION_CAPTION),
        "counts": described["counts"],
        "studies": Table(summaries.studies, summaries.SHRUNKEN_CAPTION),
        "curves": Table(summaries.curves),
        "regions": Table(summaries.regions),
        "weights": Table(summaries.weights, "Each study's percentage weight", "estimate"),
    } | described


def one_test_tables(model: OneTestModel, entry: ModelEntry) -> dict[str, Table]:
    shared = _shared_tables(model)
    tables = {"findings": shared["findings"]} | level_tables(model, entry) | shared
    if len(model.space.rates) == 1:
        return {name: table for name, table in tables.items() if name not in _OF_BOTH_RATES}
    if model.vine.gaussian:
        printed = model.effects.is_bivariate or len(model.leads) <= MAX_LEADS
        caption = "For RevMan's bivariate model" if printed else None
        tables["revman"] = Table(revman, caption, printed=printed)
    return tables


def two_tests_tables(model: MetaModel) -> dict[str, Table]:
    return _shared_tables(model) | {
        "contours": Table(contours, needs="estimate"),
        "comparison": Table(comparison, "Is test A better than B?", printed=True),
    }


def revman(model: OneTestModel, fitted: Fitted) -> pd.DataFrame:
    """RevMan draws one level at a time, so it takes the whole covariance of a single row."""
    columns, params = {}, model.space.params(fitted.theta[None])
    for label, point in model.design_rows().items():
        location, sd, _ = (part[0] for part in model.space.parts(fitted.theta[None], point))
        if model.effects.is_bivariate:
            rho = fitted.summary.loc["correlation", "estimate"]
        else:
            # A correlation means nothing without both variances.
            rho = model.space.between(params, point)[1][0] if sd.all() else np.nan
        covariance = np.cov(model.space.parts(fitted.draws, point)[0].T)
        values = [*location, *sd**2, rho, *np.sqrt(np.diag(covariance)), covariance[0, 1]]
        columns[label or "overall"] = [*values, model.studies.people(model.members(label))[0]]
    rows = ["E(logitSe)", "E(logitSp)", "Var(logitSe)", "Var(logitSp)", "Corr(logits)"]
    rows += ["SE(E(logitSe))", "SE(E(logitSp))", "Cov(Es)", "Studies"]
    return pd.DataFrame(columns, index=rows, dtype=object)


def contours(model: MetaModel, fitted: Fitted) -> pd.DataFrame:
    """At the estimates, the density contours that hold shares of studies' true joint rates."""
    cells = summaries.new_studies(model, fitted.theta[None], model.design_rows()[""], 2**16)
    positive, negative = np.maximum(model.by_rule(cells)["both positive"], 1e-300)
    logits = np.log(positive / negative)
    if logits.std(axis=0).max() < 1e-9:
        raise DataError("The studies' joint rates do not vary at these estimates. Use bd.sample.")
    parts = []
    for probability in (0.5, 0.8, 0.95):
        true, false = special.expit(outlines.contour(logits, probability)).T
        columns = {"probability": probability, "false_positive_rate": false, "sensitivity": true}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def comparison(model: MetaModel, fitted: Fitted) -> pd.DataFrame:
    new = model.rates(summaries.new_studies(model, fitted.draws, model.design_rows()[""], 2**13))
    rows = {}
    for rate in RATES:
        key = f"{rate}_difference[A - B]"
        row = {"difference": fitted.summary.loc[key, "estimate"]}
        if fitted.posterior:
            row["probability_a_better"] = fitted.test(key, 0.0, "greater")["probability"]
        elif np.isnan(row["difference"]):
            row["p_value"] = np.nan
        else:
            row["p_value"] = fitted.test(key, 0.0, "two-sided")["p_value"]
        rows[rate] = row | {"probability_a_better_in_new_study": np.mean(new[key] > 0)}
    return pd.DataFrame(rows).T
