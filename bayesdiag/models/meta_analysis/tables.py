"""The tables that a meta-analysis offers, and the two that are printed with a fit."""

import numpy as np
import pandas as pd

from ...core.tables import Fitted, Table
from ..accuracy.base import RATES
from . import descriptive, summaries
from .base import MetaModel


def meta_tables(model: MetaModel) -> dict[str, Table]:
    new_study = "The true rates of a new study, with {level} prediction intervals"
    counts = "Each study's counts and own rates, with exact {level} intervals"
    shrunken = "Each study's shrunken estimates, with {level} intervals"
    tables = {
        "prediction": Table(summaries.prediction, new_study),
        "counts": Table(descriptive.counts, counts, "summary"),
        "studies": Table(summaries.studies, shrunken),
        "curves": Table(summaries.curves),
        "regions": Table(summaries.regions),
        "weights": Table(summaries.weights, "Each study's percentage weight", "estimate"),
    }
    if descriptive.quality_columns(model):
        tables["quality"] = Table(descriptive.quality, "Risk of bias and applicability", "summary")
    tables["funnel"] = Table(descriptive.funnel, needs="summary")
    tables["deeks"] = Table(descriptive.deeks, "Deeks' test of funnel-plot asymmetry", "summary")
    if len(model.tests) == 2:
        tables["comparison"] = Table(comparison, "Is test A better than B?", printed=True)
    elif model.vine.gaussian:
        tables["revman"] = Table(revman, "For RevMan's bivariate model", printed=True)
    return tables


def revman(model: MetaModel, fitted: Fitted) -> pd.DataFrame:
    columns, rho = {}, fitted.summary.loc["correlation", "estimate"]
    for label, point in model.design_rows().items():
        location, sd, _ = (part[0] for part in model.space.parts(fitted.theta[None], point))
        covariance = np.cov(model.space.parts(fitted.draws, point)[0].T)
        values = [*location, *sd**2, rho, *np.sqrt(np.diag(covariance)), covariance[0, 1]]
        columns[label or "overall"] = [*values, int(model.members(label).sum())]
    rows = ["E(logitSe)", "E(logitSp)", "Var(logitSe)", "Var(logitSp)", "Corr(logits)"]
    rows += ["SE(E(logitSe))", "SE(E(logitSp))", "Cov(Es)", "Studies"]
    return pd.DataFrame(columns, index=rows, dtype=object)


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
