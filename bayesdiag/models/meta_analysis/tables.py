"""The tables that a meta-analysis offers, and the two that are printed with a fit."""

import numpy as np
import pandas as pd
from scipy import special

from ...core.tables import Fitted, Table
from ...errors import DataError
from ...numerics import outlines
from ..accuracy.base import RATES
from . import descriptive, summaries
from .base import MetaModel, ReviewModel
from .cochrane.findings import findings_table


def descriptive_tables(model: ReviewModel) -> dict[str, Table]:
    """Those that read no more of a fit than its summary."""
    counts = "Each study's counts and own rates, with exact {level} intervals"
    tables = {
        "findings": findings_table(model),
        "counts": Table(descriptive.counts, counts, "summary"),
    }
    if len(model.judgements.table.columns):
        tables["quality"] = Table(descriptive.quality, "Risk of bias and applicability", "summary")
    tables["funnel"] = Table(descriptive.funnel, needs="summary")
    tables["deeks"] = Table(descriptive.deeks, "Deeks' test of funnel-plot asymmetry", "summary")
    return tables


def meta_tables(model: MetaModel) -> dict[str, Table]:
    new_study = "The true rates of a new study, with {level} prediction intervals"
    described = descriptive_tables(model)
    shrunken = "Each study's shrunken estimates, with {level} intervals"
    tables = {
        "findings": described["findings"],
        "prediction": Table(summaries.prediction, new_study),
        "counts": described["counts"],
        "studies": Table(summaries.studies, shrunken),
        "curves": Table(summaries.curves),
        "regions": Table(summaries.regions),
        "weights": Table(summaries.weights, "Each study's percentage weight", "estimate"),
    } | described
    if len(model.tests) == 2:
        tables["contours"] = Table(contours, needs="estimate")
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
