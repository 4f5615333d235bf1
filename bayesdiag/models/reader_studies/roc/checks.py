"""Where the ratings do not suit the ROC model: warnings, and statistics for predictive checks."""

import numpy as np
import pandas as pd

from ....core.space import row_key
from ....core.statistics import Patterns, Statistics, correlation, spread
from ....data import columns
from ....data.grouping import distinct
from ....errors import listed
from ....fit_warnings import Kind, Warnings
from ....numerics.types import Array
from ..strata import CLASSES
from .layout import Layout, in_words, joined
from .measures import THESE
from .scales import MAX_CATEGORIES, Scales
from .tabulation import MannWhitney

# The AUC that bins may cost a cell. Eight even ones cost about 0.01, which the model restores.
_MAX_LOSS = 0.06
# The area that a curve may have above the lines between its points, without a warning.
_MAX_EXTRAPOLATED = 0.05


def _arm_means(layout: Layout, values: Array) -> Array:
    """Over the cells that have a value."""
    return pd.Series(values).groupby(layout.cell_arm).mean().to_numpy()


def reversed_scales(layout: Layout, aucs: Array) -> list[str]:
    """An AUC below a half is reported as it is, and never flipped."""
    low = _arm_means(layout, aucs) < 0.4
    labels = [arm.who for arm, is_low in zip(layout.arms, low, strict=True) if is_low]
    labels += [layout.cell_label(c) for c in np.flatnonzero((aucs < 0.3) & ~low[layout.cell_arm])]
    if not labels:
        return []
    return [
        f"The diseased have lower ratings than the others for {listed(labels, 4)}, so the AUC is "
        "below a half. If low values mean disease, negate them, or list them in order of suspicion "
        "with categories=. Check the coding of the truth too."
    ]


def stray_codes(layout: Layout) -> list[str]:
    """On a short scale, a value such as 99 or -9 may be a code for missing."""
    ratings = layout.ratings
    values = np.unique(ratings.y[~ratings.standalone])
    if ratings.worded or not 3 < len(values) <= MAX_CATEGORIES + 1:
        return []
    steps = np.diff(values)
    for end, rest in ((0, steps[1:]), (-1, steps[:-1])):
        if steps[end] > 2 * rest.max() and np.ptp(rest) == 0:
            where = columns.rows(ratings.table[ratings.present], ratings.y == values[end])
            return [
                f"Column {ratings.response!r} holds {values[end]:g} in {where}, which is apart "
                f"from the other ratings, and counts as the {'most' if end else 'least'} "
                "suspicious. If it means missing or unreadable, leave those cells blank."
            ]
    return []


def coarse_scales(areas: MannWhitney, scales: Scales, aucs: Array) -> Warnings:
    layout, warnings = areas.layout, Warnings()
    binary = [
        arm.who
        for i, arm in enumerate(layout.arms)
        if 2 in (scales.sizes[i], layout.values_used(i))
    ]
    if binary:
        warnings.add(
            Kind.PRIOR,
            f"The ratings of {listed(binary, 4)} have two values, so they give one point, and the "
            "rest of the curve and its AUC come from the prior on log_sd_ratio. Report sensitivity "
            "and specificity, from the readers model.",
        )
    constant = pd.Series(layout.ratings.y).groupby(layout.cell).nunique() == 1
    if layout.several and (cells := np.flatnonzero(constant & areas.kept)).size:
        who = listed(map(layout.cell_label, cells), 4)
        warnings.add(
            Kind.DATA,
            f"Every subject has the same rating from {who}. "
            "The table's AUC is then a half, but the model sees no curve at all, and predicts one "
            "from the other readers. Check those ratings, and report bd.empirical beside the fit.",
        )
    if all(scales.on_common_scale):
        return warnings
    binned = areas.aucs(scales.category(layout.ratings.y))
    if (lost := np.flatnonzero(np.abs(aucs - 0.5) - np.abs(binned - 0.5) > _MAX_LOSS)).size:
        worst = lost[np.argmax(np.abs(aucs - binned)[lost])]
        warnings.add(
            Kind.DATA,
            f"The bins hide much of how {listed(map(layout.cell_label, lost), 4)} ranked the "
            f"subjects: an AUC of {aucs[worst]:.3f} becomes {binned[worst]:.3f}. Raise bins. If "
            "readers used different scales, give each one's scores as percentiles of their own, or "
            "use bd.empirical, which needs no bins.",
        )
    return warnings


def doubtful_curves(layout: Layout, estimates: pd.Series) -> list[str]:
    """Curves that lie far above their points, or that fall below the diagonal where it shows."""
    extrapolated, improper = [], []
    for arm in layout.arms:
        label = joined(THESE if layout.several and not arm.standalone else "", arm.label)
        smooth, straight = (
            estimates.get(row_key(n, label), np.nan) for n in ("auc", "trapezoid_auc")
        )
        if abs(smooth - straight) > _MAX_EXTRAPOLATED:
            extrapolated.append(f"{row_key('auc', label)} is {smooth:.3f} against {straight:.3f}")
        a, sigma = (
            estimates[f"probit_auc[{arm.name}]"],
            np.exp(estimates[f"log_sd_ratio[{arm.name}]"]),
        )
        # The mean-to-sigma ratio of Hillis and Berbaum (2011): under 2, the hook is plain to see.
        if a > 0.25 and a * np.hypot(1, sigma) < 2 * abs(sigma - 1):
            improper.append(arm.who)
    warnings = []
    if extrapolated:
        warnings.append(
            "Much of the area rests on the binormal shape, where the ratings give no points: "
            f"{listed(extrapolated, 3, quote=False)} under straight lines between the points. "
            "Report bd.empirical's AUC beside it, or a partial AUC over the range that has points."
        )
    if improper:
        warnings.append(
            f"The curve of {listed(improper, 4)} dips visibly below the diagonal at one end, as a "
            "binormal curve does when the two spreads differ much. Do not read the curve there, "
            "and report bd.empirical's AUC beside the model's."
        )
    return warnings


def statistics(areas: MannWhitney, scales: Scales) -> Statistics:
    """The areas and their spread, and the correlation of ratings that share each source."""
    layout, truth = areas.layout, areas.layout.ratings.truth
    stratum = distinct(layout.cell, truth)[0]

    def compute(scores: Array) -> dict[str, float]:
        aucs, values = areas.aucs(scores), {}
        for arm, mean in zip(layout.arms, _arm_means(layout, aucs), strict=True):
            values[joined("Empirical AUC", arm.label)] = float(mean)
            if len(own := aucs[arm.cells][~np.isnan(aucs[arm.cells])]) > 1:
                values[joined("SD of the readers' AUCs", arm.label)] = spread(own)
        category = scales.category(scores)
        residual = category - (np.bincount(stratum, category) / np.bincount(stratum))[stratum]
        for name, groups in layout.groups.items():
            others = np.bincount(groups)[groups] - 1
            rest = (np.bincount(groups, residual)[groups] - residual) / np.maximum(others, 1)
            for d, status in enumerate(CLASSES):
                if (among := (truth == d) & (others > 0)).any():
                    words = f"Correlation with the other ratings of a {in_words(name)}, {status}"
                    values[words] = round(correlation(residual[among], rest[among]), 12)
        return values

    return compute


def counts_by_category(layout: Layout, scales: Scales) -> Patterns:
    """How often each category is used: by the readers together, if they have one scale."""
    panels = {arm.label: [i] for i, arm in enumerate(layout.arms)}
    if scales.ordinal and len(layout.modalities) > 2:
        panels = {"": layout.modalities} | {layout.arms[i].label: [i] for i in layout.algorithm}

    def compute(scores: Array) -> dict[tuple[str, str], float]:
        category = scales.category(scores)
        counts: dict[tuple[str, str], float] = {}
        for label, arms in panels.items():
            names = [str(k + 1) for k in range(scales.sizes[arms[0]])]
            what, own = "Bins", np.isin(layout.arm, arms)
            if scales.names is not None and scales.on_common_scale[arms[0]]:
                what, names = "Ratings", scales.names
            for d in (1, 0):
                used = np.bincount(
                    category[own & (layout.ratings.truth == d)], minlength=len(names)
                )
                panel = joined(f"{what} of the {CLASSES[d]}", label)
                counts |= {(panel, name): float(n) for name, n in zip(names, used, strict=True)}
        return counts

    return compute
