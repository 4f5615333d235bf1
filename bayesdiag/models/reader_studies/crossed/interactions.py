"""The random effects that a design calls for beyond a subject's and a reader's (Roe and Metz 1997).

A factor that varies within subjects gets a subject-by-factor effect, and a site-by-factor effect if
subjects have several sites. The reader is such a factor. One that varies within readers gets a
reader-by-factor effect within each truth, and so does the truth itself.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....data import columns
from ....data.columns import Labels
from ....data.grouping import distinct, varies_within
from ....data.readings import Readings
from ....errors import DataError, check_choice
from ....numerics.types import Array
from ..strata import CLASSES, factors_of, seen_in

# The subject's effects are multiplied by these among the diseased, and for an algorithm.
RATIO, LOADING = "sd_subject_ratio", "standalone_loading"
_MULTIPLIERS = {
    RATIO: "The subjects' effects have a different spread among the diseased",
    LOADING: "The algorithm has no reader effect, and its own loading on the subjects' effects",
}


@dataclass(frozen=True)
class Interaction:
    """An effect of each subject, site or reader, which is the ``owner``, at each ``level``.

    ``name`` is that of its standard deviation, whose prior has a scale of ``prior_scale`` residual
    standard deviations. ``factor`` is the column behind it; None for the reader or the truth. If it
    is ``by_truth``, the levels are the factor's among the non-diseased and then among the diseased,
    each with a standard deviation of its own: readers may gain unequally in one rate alone.
    """

    name: str
    words: str
    owner: str
    factor: str | None
    level: Labels
    prior_scale: float
    by_truth: bool = False

    def owners(self, readings: Readings) -> Array:
        by_owner = {"subject": readings.subject.codes, "site": readings.organ}
        return by_owner.get(self.owner, readings.panel.codes)

    def groups(self, readings: Readings) -> Array:
        """Readings with one code share the effect."""
        return distinct(self.owners(readings), self.level.codes)[0]


def requested_interactions(options: dict[str, Any]) -> bool | list[str]:
    """True for all that the design calls for, False for none, or else their names."""
    given = options["interactions"]
    if isinstance(given, str):
        given = {"auto": True, "true": True, "false": False}.get(given.lower(), [given])
    if isinstance(given, bool | np.bool_):
        return bool(given) and options["truth"] is not None
    if not isinstance(given, Sequence) or not all(isinstance(name, str) for name in given):
        raise DataError(
            "interactions must be 'auto', False, or a list such as ['sd_subject_modality'], not "
            f"{given!r}."
        )
    return list(given)


class Interactions:
    """What a model adds to that of Jaman (2019).

    ``own`` are the effects of subjects and sites, and ``shared`` those of readers. ``left_out`` has
    the words for each that is called for, but that the design cannot tell from another.
    """

    def __init__(
        self,
        readings: Readings,
        options: dict[str, Any],
        joined: bool,
        by_site: bool,
        saturated: bool,
    ) -> None:
        """A copula or site effect may have ``joined`` the readings of a site. Sites get
        interactions only if ``by_site``. A ``saturated`` copula leaves subjects none either.
        """
        self._readings, self._options, self._humans = readings, options, ~readings.standalone
        self.own: list[Interaction] = []
        self.shared: list[Interaction] = []
        self.multipliers: list[str] = []
        self.left_out: dict[str, str] = {}
        asked = requested_interactions(options)
        self.switched_off = asked is False
        if self.switched_off:
            return
        candidates, multipliers = self._candidates(asked, by_site), self._multipliers()
        if isinstance(asked, list):
            for name in asked:
                check_choice("interaction", name, [*(c.name for c in candidates), *_MULTIPLIERS])
            candidates = [each for each in candidates if each.name in asked]
            multipliers = [name for name in multipliers if name in asked]
        self.multipliers = multipliers

        groups = [np.arange(len(readings)), readings.subject.codes]
        if joined:
            groups.append(readings.organ)
        if options["reader"] is not None:
            by_class = [readings.truth] if self._by_truth else []
            groups.append(distinct(readings.panel.codes, *by_class)[0])
        for each in candidates:
            owners, own = each.owners(readings)[self._humans], each.groups(readings)
            if asked is True and not varies_within(owners, each.level.codes[self._humans]).any():
                continue
            hidden = self._is_fixed(own) if each.owner == "reader" else saturated
            if hidden or not _is_separable([g[self._humans] for g in (*groups, own)]):
                self.left_out[each.name] = each.words
            else:
                groups.append(own)
                (self.shared if each.owner == "reader" else self.own).append(each)

    @property
    def _by_truth(self) -> bool:
        return self._options["variance_by"] is not None

    @property
    def effects(self) -> list[Interaction]:
        return self.own + self.shared

    @property
    def names(self) -> list[str]:
        """The added parameters, in theta's order."""
        return [*(each.name for each in self.effects), *self.multipliers]

    def subject_groups(self) -> list[Array]:
        """Which readings share each term: the subject's effect, and then each of ``own``."""
        readings = self._readings
        return [readings.subject.codes, *(each.groups(readings) for each in self.own)]

    def sentences(self) -> list[str]:
        """All but the list of effects, in words."""
        sentences = [f"{_MULTIPLIERS[name]} ({name})." for name in self.multipliers]
        if self.left_out:
            words = "; ".join(self.left_out.values())
            reason = "as this design cannot tell them from the residual or from other terms"
            sentences.append(f"Effects left out, {reason}: {words}.")
        return sentences

    def _candidates(self, asked: bool | list[str], by_site: bool) -> list[Interaction]:
        """Every interaction that could be asked for: the subjects', the sites', the readers'."""
        readings, reader = self._readings, self._options["reader"]
        factors = factors_of(readings)
        if isinstance(asked, list):
            factors |= self._named_columns(asked, factors)
        factors.pop(reader, None)
        # Without a column of sites, what has a truth is a subject's pathology.
        site = ["site"] if readings.roles.get("site") else ["subject"]
        site += filter(None, [readings.roles.get("pathology")])
        owners = {"subject": ["subject"], "site": site} if by_site else {"subject": ["subject"]}
        candidates = []
        for owner, words in owners.items():
            for name, levels in factors.items():
                # The algorithm may have a level of its own.
                level = Labels(levels.codes % (len(levels) + 1), [*levels.names, "standalone"])
                level = seen_in(level, np.ones(len(readings), dtype=bool))
                candidates.append(_interaction([*words, name], owner, name, level, 1.0))
            if reader is not None:
                candidates.append(
                    _interaction([*words, "reader"], owner, None, readings.reader, 0.75)
                )
        if reader is not None:
            truth = Labels(readings.truth, [""] if readings.truth_name is None else CLASSES)
            if len(truth) > 1 and not self._by_truth:
                candidates.append(_interaction(["reader", "truth"], "reader", None, truth, 0.5))
            for name, levels in factors.items():
                varies = varies_within(
                    readings.panel.codes[self._humans], levels.codes[self._humans]
                )
                if varies.any() or asked is not True:
                    candidates.append(_within_truth(name, levels, truth))
        return _named_apart(candidates)

    def _named_columns(self, asked: list[str], known: dict[str, Labels]) -> dict[str, Labels]:
        """A list may name the effect of a column that the formula lacks, as a null model does."""
        readings, more = self._readings, {}
        table, taken = readings.table[readings.present], [*known, *readings.roles.values()]
        for name in table.columns:
            is_named = any(each.endswith(f"_{_plain(name)}") for each in asked)
            if is_named and name not in (*taken, self._options["truth"], readings.response):
                labels = columns.labels(columns.column(table, name, "interactions="))
                more[name] = seen_in(labels, self._humans)
        return more

    def _multipliers(self) -> list[str]:
        readings, names = self._readings, []
        if readings.truth_name is not None and not self._by_truth:
            # A spread shows only where a subject has several readings.
            among = [readings.subject.codes[readings.truth == truth] for truth in (0, 1)]
            if all(np.bincount(subjects).max() > 1 for subjects in among):
                names.append(RATIO)
        # With one reading by the readers, only the product of their spread and its own would show.
        repeated = np.bincount(readings.subject.codes[self._humans]).max() > 1
        if readings.standalone.any() and repeated:
            names.append(LOADING)
        return names

    def _is_fixed(self, groups: Array) -> bool:
        """Whether the formula already gives each group a coefficient of its own."""
        readings, design = self._readings, self._readings.design
        if len(readings.panel) == 1:
            return True
        if self._options["reader"] not in design.levels:
            return False
        rows, groups = design.row[self._humans], groups[self._humans]
        example = distinct(rows, groups)[1]
        matrix, member = design.matrix[rows[example]], groups[example, None] == np.unique(groups)
        fitted = matrix @ np.linalg.lstsq(matrix, member.astype(float), rcond=None)[0]
        return bool(np.abs(fitted - member).max() < 1e-6)


def _plain(name: object) -> str:
    return re.sub(r"\W+", "_", str(name)).strip("_") or "factor"


def _interaction(
    parts: list[str], owner: str, factor: str | None, level: Labels, prior_scale: float
) -> Interaction:
    name = "_".join(["sd", *map(_plain, parts)])
    return Interaction(name, " × ".join(map(str, parts)), owner, factor, level, prior_scale)


def _within_truth(name: str, levels: Labels, truth: Labels) -> Interaction:
    labels = [
        ", ".join(filter(None, [t, f"{name}={x}"])) for t in truth.names for x in levels.names
    ]
    level = Labels(truth.codes * len(levels) + np.maximum(levels.codes, 0), labels)
    effect = _interaction(["reader", name], "reader", name, level, 0.25)
    if len(truth) == 1:
        return effect
    return replace(effect, words=f"reader × truth × {name}", by_truth=True)


def _named_apart(candidates: list[Interaction]) -> list[Interaction]:
    """A column may be called anything, such as ratio."""
    taken, renamed = set(_MULTIPLIERS), []
    for each in candidates:
        name = each.name
        while name in taken:
            name = name.replace("sd_", "sd__", 1)
        taken.add(name)
        renamed.append(replace(each, name=name))
    return renamed


def _is_separable(groups: list[Array]) -> bool:
    """Whether the last grouping's variance can be told from those of the others.

    Each grouping adds its variance times a matrix K to the covariance, where K is 1 for two
    readings of one group. So the last K must not be a combination of the others. Their inner
    products count the pairs that share both groups, which needs no matrix of all pairs.
    """
    gram = np.array([[(np.bincount(distinct(a, b)[0]) ** 2).sum() for a in groups] for b in groups])
    gram = gram / np.sqrt(np.outer(np.diag(gram), np.diag(gram).astype(float)))
    rank = np.linalg.matrix_rank
    return bool(rank(gram, tol=1e-10) > rank(gram[:-1, :-1], tol=1e-10))
