"""A checked table of binary readings, as both reader-study models take it."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, check_choice, listed
from ..numerics.types import Array
from . import columns, unmodelled
from .columns import Labels
from .formula.design_matrix import Design
from .formula.parser import Formula, parse
from .formula.partial_design import PartialDesign
from .grouping import distinct, varies_within

_ROLES = ("subject", "site", "reader", "pathology")


class Readings:
    """One entry for each reading that is present.

    ``options`` holds the formula, the coding of results and truths, and the columns' names.
    ``roles`` maps "subject", "site", "reader" and "pathology" to a column or None. A role without
    a column has one level. ``extra`` has the labels of the columns that further options name.
    The table is kept, not copied.

    ``standalone`` marks the readings of an algorithm. ``reader`` counts it, and ``panel`` does not:
    there its code is -1. In a table whose sites all have one truth, ``sole_truth`` is that truth,
    and the readings are otherwise as if there were no reference standard.
    """

    def __init__(self, data: pd.DataFrame, options: dict[str, Any]) -> None:
        roles = {role: options[role] for role in _ROLES if role in options}
        truth, by = options["truth"], options.get("rho_by")
        by_truth = truth is not None and by in ("truth", truth)
        extra = {} if by is None or by_truth else {"rho_by": by}
        named = {role: name for role, name in {**roles, "truth": truth}.items() if name is not None}
        check_present(data, named | extra)
        parsed = parse(options["formula"], list(data.columns))
        check_apart({**named, "the formula's result": parsed.response})
        self.roles, self.truth_name, self.response = roles, truth, parsed.response
        self.table = data

        results = columns.column(data, parsed.response, "the formula")
        y, note = columns.binary(results, options["positive"], options["threshold"], "positive")
        self.present = y >= 0
        if not self.present.any():
            raise DataError(f"Column {parsed.response!r} holds no readings. Check the table.")
        self.y = y[self.present]
        kept = data[self.present].copy()
        self.notes, self.warnings = [note], []

        labels = (self._labels(kept, roles.get(role)) for role in _ROLES)
        self.subject, self.site, self.reader, self.pathology = labels
        self.extra = {role: self._labels(kept, name) for role, name in extra.items()}
        # One site of one subject, read for one pathology: what the reference standard describes.
        self.organ = distinct(self.subject.codes, self.site.codes, self.pathology.codes)[0]
        self.standalone, self.panel = self._set_apart(options.get("standalone"))
        self.truth = np.zeros(len(kept), dtype=np.int64)
        self.sole_truth: int | None = None
        if truth is not None:
            self._read_truth(kept[truth], options["diseased"], truth in parsed.variables)
            kept[truth] = self.truth
            if np.ptp(self.truth) == 0:
                self._keep_one_truth(options)
        elif options["diseased"] is not None:
            raise DataError("diseased= needs a reference standard. Name its column with truth=.")
        self.design = self._design(parsed, kept)
        for name, factor in self.design.factors().items():
            if name not in named.values():
                self.warnings += columns.lookalikes(name, factor)
        self.occasion, repeats = self._occasions(kept, options["formula"])
        used = {parsed.response, *parsed.variables, *named.values(), *extra.values(), *repeats}
        self.used = [name for name in data.columns if name in used]
        self.notes = [self._counts(), *self.notes, *self._absences()]
        self.warnings += unmodelled.pooled_modalities(
            kept[~self.standalone], options["formula"], used
        )
        self.warnings += unmodelled.sites_not_shared(self.organ, self.standalone)
        if "standalone" in options and options["standalone"] is None and truth is not None:
            modalities = unmodelled.modality_columns(kept).values()
            self.warnings += unmodelled.algorithm_among_readers(self.reader, modalities)

    def __len__(self) -> int:
        return len(self.y)

    def with_results(self, y: Array) -> pd.DataFrame:
        """The table with other results, in its own coding. Missing readings stay missing."""
        table = self.table.copy()
        results = table[self.response]
        seen = results[self.present]
        if np.ptp(self.y) == 0:
            new = pd.Series(np.nan, index=table.index)
            new.iloc[np.flatnonzero(self.present)] = y
        else:
            # One example of each result; for ratings, the two that meet at the threshold.
            order = columns.factorize(seen).codes
            negative = np.argmax(np.where(self.y == 0, order, -1))
            positive = np.argmin(np.where(self.y == 1, order, len(order)))
            source = np.arange(len(table))
            source[self.present] = source[self.present][np.where(y == 1, positive, negative)]
            new = results.iloc[source]
        table[self.response] = new.array
        return table

    def _labels(self, kept: pd.DataFrame, name: str | None) -> Labels:
        if name is None:
            return Labels(np.zeros(len(kept), dtype=np.int64), [""])
        labels = columns.labels(kept[name])
        if not pd.api.types.is_numeric_dtype(kept[name].dtype):
            self.warnings += columns.lookalikes(name, labels)
        return labels

    def _set_apart(self, label: Any) -> tuple[Array, Labels]:
        reader = self.reader
        if label is None:
            return np.zeros(len(reader.codes), dtype=bool), reader
        if self.roles.get("reader") is None:
            raise DataError("standalone= is one of the readers' labels. Name theirs with reader=.")
        check_choice("standalone", name := columns.text(label), reader.names)
        if len(reader) == 1:
            raise DataError(f"{name!r} is the only reader. Leave standalone out, with reader=None.")
        place = reader.names.index(name)
        own, others = reader.codes == place, [each for each in reader.names if each != name]
        return own, Labels(np.where(own, -1, reader.codes - (reader.codes > place)), others)

    def _keep_one_truth(self, options: dict[str, Any]) -> None:
        diseased = bool(self.truth[0])
        lacking = "non-diseased" if diseased else "diseased"
        kept, lost = ("sensitivity", "specificity") if diseased else ("specificity", "sensitivity")
        problem = f"Column {self.truth_name!r} shows no {lacking} subjects"
        if "rho_by" in options:
            remedy = f"Check its coding, or use the readers model, which gives {kept} alone."
            raise DataError(f"{problem}, so {lost} cannot be estimated. {remedy}")
        for name in ("prevalence", "variance_by"):
            if options.get(name) is not None:
                raise DataError(
                    f"{problem}, which {name}= needs. Check its coding, or leave it out."
                )
        self.warnings.append(
            f"{problem}, so the fit gives {kept} alone, and says nothing of {lost}. If the table "
            "should have both, check the column's coding."
        )
        self.sole_truth, self.truth_name = int(diseased), None
        self.truth = np.zeros_like(self.truth)

    def _design(self, formula: Formula, kept: pd.DataFrame) -> Design:
        if self.sole_truth is None and not self.standalone.any():
            return Design(formula, kept)
        for rows, who in (
            (self.standalone, "The standalone algorithm"),
            (~self.standalone, "The readers"),
        ):
            if rows.any() and np.ptp(self.truth[rows]) < np.ptp(self.truth):
                raise DataError(
                    f"{who} read sites of one truth only, so the two cannot be compared. Check "
                    f"standalone=, or keep only the rows of that truth."
                )
        design = PartialDesign(formula, kept, self.standalone)
        if design.left_out:
            among = " among the readers" if self.standalone.any() else ""
            self.notes.append(
                f"Terms that are constant{among}, or follow from the others, are left out: "
                f"{listed(design.left_out, 12)}."
            )
        return design

    def _read_truth(self, values: pd.Series, diseased: Any, in_formula: bool) -> None:
        self.truth, note = columns.binary(values, diseased, None, "diseased")
        columns.refuse_blanks(values, self.truth < 0)
        self.notes.append(note)
        clash = varies_within(self.organ, self.truth)
        if clash.any():
            first = int(np.argmax(clash))
            raise DataError(
                f"Column {values.name!r} gives two truths for {self._describe(first)}, in "
                f"{columns.rows(values, self.organ == self.organ[first])}. "
                f"Correct it{self._unnamed('site', 'pathology')}."
            )
        if not in_formula and np.ptp(self.truth) > 0:
            self.warnings.append(
                f"The formula leaves out {values.name!r}, so the model assumes that results do "
                "not depend on disease. Add it, unless this is a null model."
            )

    def _occasions(self, kept: pd.DataFrame, formula: str) -> tuple[Labels, list[str]]:
        """What tells apart one reader's several readings of a site, such as the modality."""
        key = distinct(self.organ, self.reader.codes)[0]
        sizes = np.bincount(key)
        if sizes.max() == 1:
            return Labels(np.zeros(len(key), dtype=np.int64), [""]), []

        def clashes(occasion: Labels) -> Array:
            codes = distinct(key, occasion.codes)[0]
            return np.bincount(codes)[codes] > 1

        levels = self.design.levels
        varying = [name for name in levels if varies_within(key, levels[name].codes).any()]
        singles = [[name] for name in sorted(varying, key=lambda n: len(levels[n]))]
        for names in [*singles, varying]:
            occasion = _joined([levels[name] for name in names], len(key))
            if not clashes(occasion).any():
                return occasion, names
        # A column outside the formula must look like part of the design, unlike a row number.
        for name in kept.columns[~kept.columns.duplicated(keep=False)]:
            if name == self.response or name in levels or 2 * (sizes > 1).sum() < len(sizes):
                continue
            if not len(other := columns.factorize(kept[name].astype(str))):
                continue
            both = _joined([*(levels[n] for n in varying), other], len(key))
            if len(both) <= sizes.max() and not clashes(both).any():
                self.warnings.append(
                    f"Repeated readings are told apart only by column {name!r}, and count as "
                    f"repeats of one test. If they are not, add it to the formula, as in "
                    f"{unmodelled.formula_with(formula, name, other)!r}"
                    f"{self._unnamed('site', 'reader', 'pathology')}."
                )
                return both, [*varying, name]
        first = int(np.argmax(clashes(occasion)))
        same = (key == key[first]) & (occasion.codes == occasion.codes[first])
        reader = f", reader {self.reader.names[self.reader.codes[first]]!r}"
        raise DataError(
            f"The table has the same reading more than once, in {columns.rows(kept, same)} "
            f"({self._describe(first)}{reader if self.roles.get('reader') else ''}). Remove the "
            "repeat, or add what tells them apart to the formula"
            f"{self._unnamed('site', 'reader', 'pathology')}."
        )

    def _describe(self, i: int) -> str:
        roles = {"subject": self.subject, "site": self.site, "pathology": self.pathology}
        named = [(role, labels) for role, labels in roles.items() if self.roles.get(role)]
        return ", ".join(f"{role} {labels.names[labels.codes[i]]!r}" for role, labels in named)

    def _unnamed(self, *roles: str) -> str:
        options = " or ".join(f"{role}=" for role in roles if self.roles.get(role, "") is None)
        return f", or name the column that separates them with {options}" if options else ""

    def _counts(self) -> str:
        parts = [f"{len(self):,} readings of {len(self.subject):,} subjects"]
        if self.roles.get("site"):
            parts.append(f"({distinct(self.subject.codes, self.site.codes)[1].size:,} sites)")
        if self.roles.get("reader"):
            parts.append(f"by {len(self.panel):,} reader{'s' if len(self.panel) > 1 else ''}")
        if self.standalone.any():
            parts.append("and a standalone algorithm")
        if self.roles.get("pathology"):
            parts.append(f"for {len(self.pathology)} pathologies")
        sentence = " ".join(parts) + f"; {self.y.sum():,} readings are positive"
        if self.truth_name is not None:
            sentence += f", and {self.truth.sum():,} are of diseased sites"
        return sentence + "."

    def _absences(self) -> list[str]:
        notes = []
        if blank := int((~self.present).sum()):
            notes.append(
                f"Blank readings, left out and not scored: {blank:,} "
                f"({columns.rows(self.table, ~self.present)})."
            )
        sites = np.bincount(self.subject.codes[distinct(self.subject.codes, self.site.codes)[1]])
        if fewer := int((sites < sites.max()).sum()):
            notes.append(f"Subjects with fewer than {sites.max()} sites read: {fewer:,}.")
        members = distinct(self.reader.codes, self.occasion.codes)[1].size
        if absent := int((self.organ.max() + 1) * members - len(self)):
            notes.append(
                f"Not every reader read every site: {absent:,} readings of the full design are "
                "absent, by plan or otherwise, or blank. All present readings are used."
            )
        return notes


def _joined(parts: list[Labels], size: int) -> Labels:
    codes, example = distinct(np.zeros(size, dtype=np.int64), *(part.codes for part in parts))
    return Labels(codes, ["/".join(part.names[part.codes[i]] for part in parts) for i in example])


def check_present(data: pd.DataFrame, named: dict[str, str]) -> None:
    """``named`` has the column that each option names."""
    for role, name in named.items():
        advice = "If there are no readers, give reader=None." if role == "reader" else ""
        columns.column(data, name, f"{role}=", advice)


def check_apart(named: dict[str, str]) -> None:
    seen: dict[str, str] = {}
    for role, name in named.items():
        if seen.setdefault(name, role) != role:
            raise DataError(
                f"Column {name!r} is given as both {seen[name]} and {role}. Give each its own "
                "column."
            )
