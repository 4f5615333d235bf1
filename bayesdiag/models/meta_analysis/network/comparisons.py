"""Tables of a factor's levels: their evidence, their contrasts and their ranks."""

from collections.abc import Callable
from functools import partial
from itertools import combinations, compress

import numpy as np
import pandas as pd
from scipy import special

from ....core.entry import ModelEntry
from ....core.tables import Fitted, Table
from ....core.with_priors import ModelWithPriors
from ....fit_warnings import Kind, kind_of
from ....inference.draws import check_finite
from ....inference.mcmc.nuts import Settings
from ....inference.mcmc.sample import sample_posterior
from ....inference.mle.maximise import maximum_likelihood
from ....inference.result import Result
from ....numerics.types import Array
from ....postfit.tables import as_fitted
from ....runner import Runner
from ...accuracy.base import RATES
from ..cochrane.findings import SUFFIXES
from ..one_test import OneTestModel

Compute = Callable[[OneTestModel, Fitted, Array | None], pd.DataFrame]
_ALONE = "from the comparative studies alone, fitted again (with the default priors or intervals)"


def level_tables(model: OneTestModel, entry: ModelEntry) -> dict[str, Table]:
    if not (factor := model.points.factor):
        return {}
    ranked = f"How the levels of {factor} rank, with 1 the highest"
    tables = {
        "levels": Table(levels, "The evidence at each level", "summary", printed=True),
        "ranks": Table(ranks, f"{ranked}, and the probability of each rank"),
    }
    if factor in model.studies.recurring:
        contrasts = f"The differences and ratios between levels of {factor}"
        tables["comparisons"] = Table(
            comparisons, contrasts + ", with {level} intervals", "summary"
        )
        # Where every study is comparative, these repeat the others, and a report leaves them out.
        refit = not _comparative_rows(model).all()
        seconds = 0.0
        if refit:
            seconds = model.likelihood.estimated_seconds() * 20 * len(model.points.compared) ** 2
        for name, compute, caption in (
            ("comparative", comparisons, contrasts),
            ("comparative_ranks", ranks, ranked),
        ):
            alone = partial(_comparative, compute, entry)
            shown = f"{caption}, {_ALONE}" if refit else None
            tables[name] = Table(alone, shown, estimated_seconds=seconds)
    return tables


def levels(model: OneTestModel, fitted: Fitted) -> pd.DataFrame:
    """A study and its people count once at a level."""
    rows: dict[str, tuple[int, int, int]] = {}
    for _, end, labels in model.points.families:
        if not end:
            rows |= {label: model.studies.people(model.members(label)) for label in labels.values()}
    return pd.DataFrame.from_dict(rows, "index", columns=["studies", "diseased", "non_diseased"])


def _pairs(model: OneTestModel) -> dict[tuple[str, str], tuple[int, int, str, str]]:
    """By comparison and rate: the two levels, and the keys of their difference and their ratio."""
    pairs = {}
    for factor, end, labels in model.points.leading:
        for (i, a), (k, b) in combinations(enumerate(labels), 2):
            for rate in (RATES[j] for j in model.space.rates):
                difference = f"{rate}_difference[{factor}={b} - {a}{end}]"
                ratio = f"{rate}_ratio[{factor}={b} / {a}{end}]"
                pairs[f"{b} against {a}{end}", rate] = i, k, difference, ratio
    return pairs


def comparisons(model: OneTestModel, fitted: Fitted, kept: Array | None = None) -> pd.DataFrame:
    """Every two levels, or every two of those that are ``kept``."""
    informing, rows = model.counts.sum(axis=2).T > 0, {}
    together = [model.points.together(model.points.factor, each) for each in informing]
    for name, (i, k, *keys) in _pairs(model).items():
        if kept is None or kept[[i, k]].all():
            rows[name] = {"studies_with_both": together[RATES.index(name[1])][i, k]}
            for kind, key in zip(("difference", "ratio"), keys, strict=True):
                rows[name] |= {kind + end: fitted.summary.at[key, c] for c, end in SUFFIXES.items()}
    return pd.DataFrame.from_dict(rows, "index").rename_axis(["comparison", "measure"])


def ranks(model: OneTestModel, fitted: Fitted, kept: Array | None = None) -> pd.DataFrame:
    """By each summary rate, and by Youden's index Se + Sp - 1, in each of the fit's draws."""
    labels = list(model.points.compared.values())
    labels = labels if kept is None else list(compress(labels, kept))
    points = np.array([model.points.rows[label] for label in labels]).T
    mu = model.space.coefficients(model.space.params(np.vstack([fitted.theta, fitted.draws])))
    rates = special.expit(mu @ points)
    measures = {RATES[j]: rates[:, j] for j in model.space.rates}
    if len(measures) == 2:
        measures["youden"] = rates.sum(axis=1) - 1
    parts, places = {}, np.arange(1, len(labels) + 1)
    for name, values in measures.items():
        rank = 1 + np.argsort(np.argsort(-values[1:], axis=1), axis=1)
        shares = (rank[..., None] == places).mean(axis=0)
        estimate = np.median(values[1:], axis=0) if fitted.posterior else values[0]
        columns = {"estimate": estimate, "mean_rank": shares @ places}
        columns["probability_best"] = shares[:, 0]
        columns |= {f"rank_{k}": shares[:, k - 1] for k in places[1:]}
        parts[name] = pd.DataFrame(columns, labels).sort_values("mean_rank", kind="stable")
    return pd.concat(parts, names=["measure", "level"])


def _comparative_rows(model: OneTestModel) -> Array:
    """Those of the studies that have several levels."""
    return (model.points.has_level(model.points.factor).sum(axis=1) > 1)[model.studies.study.codes]


def _comparative(
    compute: Compute, entry: ModelEntry, model: OneTestModel, fitted: Fitted
) -> pd.DataFrame:
    """A level that no comparative study has is left out. ``remark`` has the new fit's doubts."""
    if (rows := _comparative_rows(model)).all():
        return compute(model, fitted, None)
    kept = np.bincount(model.studies.design.levels[model.points.factor].codes, rows) > 0
    if fitted.posterior not in model.refits:
        model.refits[fitted.posterior] = _refit(model, entry, rows, fitted.posterior)
    result = model.refits[fitted.posterior]
    check_finite(result, "The fit of the comparative studies alone")
    table = compute(model, as_fitted(result, fitted.ci_prob), kept)
    kinds = dict.fromkeys(map(kind_of, result.warnings))
    if doubts := [k.replace("_", " ") for k in kinds if k not in (Kind.DATA, Kind.LACK_OF_FIT)]:
        table["remark"] = f"warns of {', '.join(doubts)}"
    return table


def _refit(model: OneTestModel, entry: ModelEntry, rows: Array, posterior: bool) -> Result:
    """By the same engine. The other studies stay, with no subjects, so the design is the same."""
    fewer = model.with_observed((model.counts * rows[:, None, None]).ravel())
    given = ModelWithPriors(entry, fewer, None)
    if posterior:
        return sample_posterior(given, Settings(1000, 1000, 4, None, None, False), 0)
    wanted = [
        key for *_, difference, ratio in _pairs(model).values() for key in (difference, ratio)
    ]
    return maximum_likelihood(given, None, 0, None, Runner(1, None, False), wanted)
