"""Tables of binary results or ratings, and the models of one study's accuracy."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...data import columns, unmodelled
from ...data.columns import Labels
from ...data.names import matching
from ...data.reshape.wide import is_reader
from ...errors import DataError, listed
from .commands import factor, joined, literal, term, unless_default
from .layout import MAX_LEVELS, Layout
from .survey import Suggestion

# Fewer readers say too little of how readers differ to stand for others.
_MIN_READERS = 3
# With a larger share of truths unknown, verification is a part of the design, and not a slip.
_UNVERIFIED = 0.1
# Of each kind of pair, for a correlation of its own.
_MIN_PAIRS = 5

Suggestions = Iterator[Suggestion]


class ReaderStudy:
    """What the models of readings need to know beyond the columns' parts.

    ``readers`` has the labels of those who read, less any ``algorithm``. Where they are
    ``named_tests``, they are columns that need not be people. ``options`` suit ``paired``,
    ``readers`` and ``roc`` alike.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.survey = survey = layout.survey
        self.is_wide = len(layout.results) > 1
        self.truth = self._read_truth()
        self.readers = list(layout.results) if self.is_wide else self._levels(layout.reader)
        self.algorithm = self._find_algorithm()
        self.readers = [name for name in self.readers if name != self.algorithm]
        people = [
            name for name in self.readers if is_reader(name) or matching([name], "(dr|prof).+")
        ]
        self.named_tests = self.is_wide and people != self.readers
        self.modality = layout.modality if len(self._modalities()) > 1 else None
        self.options: dict[str, Any] = unless_default(
            subject=layout.subject, truth=layout.truth or "none"
        )
        self.options |= survey.passed_on("diseased")
        if survey.was_told("count"):
            self.options["count"] = layout.count
        self.options["wide"] = self._wide_columns()
        self.unverified = self._unverified()
        self.problems: list[str] = []
        words = [re.split(r"[\s_.-]+", name) for name in layout.results]
        if self.named_tests and all(each[1:] and any(map(is_reader, each)) for each in words):
            self.problems.append(
                "Each column seems to be one reader in one modality, but counts as a test of its "
                "own. To compare the modalities, give each its own rows, and a column modality."
            )
        if survey.roles.get("population"):
            self.problems.append("--population is not used. To fit each group alone, give --by.")
        if self.unverified.any():
            self._keep_verified()
        what = "positive or negative results" if layout.binary else "ratings or scores"
        against = "with a reference standard" if layout.truth else "with no reference standard"
        survey.kind = f"It seems to be one study of {what}, {against}."

    @property
    def site(self) -> str | None:
        """For the option. The models name the sides of a wide table for themselves."""
        return None if self.layout.sides else self.layout.site

    @property
    def response(self) -> str:
        return "result" if self.options["wide"] else term(self.survey, self.layout.results[0])

    @property
    def unverified_share(self) -> float:
        if self.layout.count is None:
            return float(self.unverified.mean())
        subjects = columns.counts(self.survey.data[self.layout.count], "row")
        return float(subjects @ self.unverified / max(subjects.sum(), 1))

    def formula(self, *factors: str) -> str | None:
        layout, survey = self.layout, self.survey
        others = [*factors, *(term(survey, name) for name in layout.covariates)]
        if layout.truth is None:
            terms = " + ".join(others) or "1"
        else:
            # The word truth stands for the column, unless another column has that name.
            own = term(survey, layout.truth)
            truth = own if "truth" in survey.data else "truth"
            crossed = f"({' + '.join(others)})" if others[1:] else "".join(others)
            terms = f"{truth} * {crossed}" if others else truth
        formula = f"{self.response} ~ {terms}"
        return None if formula == "result ~ truth" else formula

    def _levels(self, name: str | None) -> list[str]:
        return [] if name is None else self.survey.labels(name).names

    def _read_truth(self) -> np.ndarray | None:
        """As 1, 0 and -1 for unknown, if the table itself has it."""
        survey, name = self.survey, self.layout.truth
        if name is None or survey.reference is not None:
            return None
        told = survey.told("diseased")
        diseased = told[0] if len(told) == 1 else told or None
        return columns.binary(survey.data[name], diseased, None, "diseased")[0]

    def _find_algorithm(self) -> str | None:
        layout, survey = self.layout, self.survey
        if layout.truth is None:
            return None
        if told := survey.told("standalone"):
            return None if told[0].lower() == "none" else told[0]
        labels, modalities = Labels(np.arange(len(self.readers)), self.readers), []
        if layout.reader and not self.is_wide and survey.data[layout.reader].notna().all():
            labels = survey.labels(layout.reader)
            modalities = [survey.labels(layout.modality)] if layout.modality else []
        name = unmodelled.suspected_algorithm(labels, modalities)
        if name is not None:
            survey.assume(
                f"The reader {name!r} is an algorithm, and no person.", "--standalone none"
            )
        return name

    def _modalities(self) -> set[int]:
        """Those in which people read."""
        layout, survey = self.layout, self.survey
        if layout.modality is None:
            return set()
        codes = survey.labels(layout.modality).codes
        if layout.reader is not None:
            codes = codes[survey.data[layout.reader].map(columns.text).to_numpy() != self.algorithm]
        return set(codes) - {-1}

    def _wide_columns(self) -> str | None:
        layout = self.layout
        if layout.sides and layout.results[0] in layout.sides:
            pairs = (layout.sides.get(stem, {"": stem}) for stem in layout.results)
            return joined([str(name) for pair in pairs for name in pair.values()])
        return joined(layout.results) if self.is_wide else None

    def _unverified(self) -> np.ndarray:
        """The rows with a result, of sites whose truth no row gives."""
        layout = self.layout
        if self.truth is None:
            return np.zeros(len(self.survey.data), bool)
        read = np.any([columns.present(self.survey.data[name]) for name in layout.results], axis=0)
        return read & ~np.isin(layout.organ, layout.organ[self.truth >= 0])

    def _keep_verified(self) -> None:
        survey, name = self.survey, str(self.layout.truth)
        if self.layout.sides:
            # A condition would drop both sides, so the model's refusal stands.
            return
        marks = [v for v in survey.labels(name).names if v not in survey.values(name)]
        tests = ["is not blank", *(f"!= {literal(mark)}" for mark in marks)]
        self.options["where"] = " and ".join(f"{term(survey, name)} {test}" for test in tests)
        self.problems.append(
            f"Column {name!r} gives no truth in {columns.rows(survey.data, self.unverified)}, so "
            "the command leaves those out. That biases the result if a test's result decided who "
            "was verified. Fill them in if you can."
        )


def latent_classes(study: ReaderStudy) -> Suggestions:
    """With no truth, or with one for some subjects only."""
    layout, survey = study.layout, study.survey
    if not layout.binary or layout.sides or layout.visit or layout.pathology or layout.covariates:
        return
    tests = [n for n in (layout.reader, layout.modality) if n and len(survey.labels(n)) > 1]
    # The model has one list of tests, and so no place for readers within modalities.
    lists = len(tests) + study.is_wide
    partial = study.unverified_share > _UNVERIFIED
    if lists > 1 or not (partial or (layout.truth is None and lists)):
        return
    population = layout.find_population()
    options: dict[str, Any] = {
        "subject": layout.subject,
        "site": layout.site,
        "count": layout.count,
    }
    if tests:
        options |= {"test": tests[0], "result": layout.results[0]}
    else:
        options["tests"] = joined(layout.results)
    options |= {"population": population, "truth": layout.truth}
    options |= survey.passed_on("diseased") | layout.coding
    names = survey.labels(tests[0]).names if tests else layout.results
    assumed = ["The tests err independently of each other. The report shows how much that matters."]
    if population:
        assumed.append(
            f"The groups in {population!r} differ in prevalence, and each test is as accurate in "
            "one as in another. If not, give --population none."
        )
    problems = []
    if partial:
        reason = "Only some truths are known, and to leave out the rest would bias the result."
        assumed.append("Who was verified depended on nothing but the results in this table.")
    else:
        reason = "With no reference standard, accuracy is inferred from how the tests agree."
        if len(names) == 2 and not population:
            problems.append(
                "Two tests in one population cannot show their own accuracy, however many subjects "
                "there are. Name a column of groups that differ in prevalence with --population, "
                "or add to the command what is known of each test's sensitivity and specificity, "
                f'as in --prior "specificity[{names[0]}]=Beta(range=[0.9, 1])". Until then, do '
                "not report its results."
            )
    purpose = "To estimate each test's sensitivity and specificity, and the prevalence"
    yield Suggestion("latent_class", options, purpose, reason, assumed, problems)


def roc_curves(study: ReaderStudy) -> Suggestions:
    layout, survey = study.layout, study.survey
    if layout.binary:
        return
    if layout.covariates or layout.pathology:
        raise DataError(
            "ROC curves take no covariates, and one finding at a time. Fit each group alone with "
            "--by, or make the ratings positive and negative with --threshold."
        )
    # Ratings of one subject at several visits can only be kept apart as modalities.
    modality = study.modality or layout.visit
    options = study.options | unless_default(reader=layout.reader, modality=modality)
    # Left out, these would be found again by their names.
    for role, name in (("reader", layout.reader), ("modality", modality)):
        if name is None and survey.was_told(role):
            options[role] = "none"
    options |= {"site": study.site, "standalone": study.algorithm} | survey.passed_on("categories")
    assumed = (
        [] if survey.was_told("categories") else ["A higher rating is more suspicious of disease."]
    )
    purpose = "To draw ROC curves and estimate the area under them"
    reason = "The results are ratings or scores, so no threshold need be chosen."
    if modality:
        purpose += f", and compare the values of {modality!r}"
    if study.readers[1:] and not study.named_tests:
        reason += (
            " Subjects and readers both count as samples, so the result holds for others like them."
        )
    for name in layout.results if study.named_tests and not layout.sides else [None]:
        own, problems = dict(options), study.problems + _odd_ratings(study, name)
        if name is not None:
            # A wide table's columns would be taken for readers, and their curves averaged.
            own |= {"wide": None, "rating": name, "standalone": None}
            problems.append(
                "Each column gets its own command. To compare them, give the table a row for each "
                "subject and test, with a column called modality."
            )
        elif not options["wide"]:
            own |= unless_default(rating=layout.results[0])
        yield Suggestion(
            "roc", own, purpose + (f", for {name!r}" if name else ""), reason, assumed, problems
        )
    if study.readers[1:] and not study.named_tests:
        yield _standard_analysis("roc", own)


def _odd_ratings(study: ReaderStudy, only: str | None) -> list[str]:
    """A scale that runs backwards, or that has a code for missing."""
    survey, problems = study.survey, []
    if survey.was_told("categories"):
        return []
    for name in [only] if only else study.layout.results:
        scores = pd.Series(columns.measurements(survey.data[name]))
        levels = np.unique(scores.dropna())
        if (
            2 < len(levels) <= MAX_LEVELS
            and (np.diff(levels[:-1]) == 1).all()
            and levels[-1] - levels[-2] > 2
        ):
            problems.append(
                f"Column {name!r} jumps from {levels[-2]:g} to {levels[-1]:g}, which counts as the "
                "most suspicious rating. If it means missing, leave those cells blank."
            )
        if study.truth is not None:
            ranks = scores.rank()
            if ranks[study.truth == 1].mean() < ranks[study.truth == 0].mean():
                problems.append(
                    f"The diseased have lower values of {name!r} than the others, so the curve "
                    "would be worse than chance. Check the truth's coding. If low values mean "
                    "disease, list the ratings from the least suspicious with --categories, or "
                    "change the scores' sign."
                )
    return problems


def paired_sites(study: ReaderStudy) -> Suggestions:
    layout, survey = study.layout, study.survey
    if not layout.binary or layout.site is None or len(survey.labels(layout.site)) != 2:
        return
    if study.readers[1:] or study.algorithm or study.modality or layout.pathology or layout.visit:
        return
    options = study.options | unless_default(site=study.site) | layout.coding
    options["formula"] = study.formula()
    reason = "A subject's two sites tend to agree, so they are not two independent subjects."
    if study.truth is not None:
        known = study.truth >= 0
        if len(set(study.truth[known])) < 2:
            return
        subject = layout.key()[known]
        diseased = np.bincount(subject, study.truth[known])[np.bincount(subject) == 2]
        if np.bincount(diseased.astype(int), minlength=3).min() >= _MIN_PAIRS:
            options["rho_by"] = "truth"
            reason += " Pairs with both, one or neither diseased may agree to different degrees."
    yield Suggestion("paired", options, f"To estimate {_rates(study)}", reason, [], study.problems)


def crossed_readers(study: ReaderStudy) -> Suggestions:
    layout, survey = study.layout, study.survey
    if not layout.binary:
        return
    options = study.options | {"site": study.site} | layout.coding
    factors = [factor(survey, name) for name in (study.modality, layout.pathology) if name]
    if layout.pathology:
        options["pathology"] = term(survey, layout.pathology).strip("`")
    purpose = f"To estimate {_rates(study)}"
    if study.unverified.any():
        purpose += " among the verified alone"
    if study.modality:
        purpose += f", and compare the values of {study.modality!r}"
    if study.algorithm:
        purpose += ", and compare the algorithm with the readers"
    random = options | unless_default(reader=layout.reader) | {"standalone": study.algorithm}
    random["formula"] = study.formula(*factors)
    if study.algorithm or (len(study.readers) >= _MIN_READERS and not study.named_tests):
        reason = (
            "Several readers read the same subjects. Both count as samples, so the result holds "
            "for other readers and subjects like them."
        )
        yield Suggestion("readers", random, purpose, reason, [], study.problems)
        if layout.truth:
            yield _standard_analysis("readers", random)
        return
    reason = "Results from one subject are kept together, so each subject counts once."
    if study.readers[1:]:
        factors.append("reader" if study.is_wide else factor(survey, str(layout.reader)))
        purpose += f", for each of {listed(study.readers)}"
        if study.named_tests:
            reason += " The output calls each of these columns a reader."
        else:
            reason += " Two readers are too few to stand for others, so the result is for these."
    elif layout.site and not factors:
        purpose += ", with an effect for each subject that its sites share"
    elif len(set(layout.key())) == len(survey.data):
        options["method"] = "empirical" if layout.truth and not layout.covariates else None
        reason = "Each subject has one result, so the table's own proportions answer the question."
    fixed = options | {"reader": "none", "formula": study.formula(*factors)}
    yield Suggestion("readers", fixed, purpose, reason, [], study.problems)
    if len(study.readers) >= _MIN_READERS:
        yield Suggestion("readers", random, "If those are readers who stand for others like them")
    elif layout.truth and not options.get("method"):
        yield _standard_analysis("readers", fixed)


def _rates(study: ReaderStudy) -> str:
    if study.layout.truth is None:
        return "how often results are positive, and how well they agree"
    held = {1, 0} if study.truth is None else set(study.truth)
    return " and ".join(
        rate for code, rate in ((1, "sensitivity"), (0, "specificity")) if code in held
    )


def _standard_analysis(model: str, options: dict[str, Any]) -> Suggestion:
    purpose = "For the table's own estimates, by the method that journals expect of a reader study"
    return Suggestion(model, options | {"method": "empirical"}, purpose)


RULES = (latent_classes, roc_curves, paired_sites, crossed_readers)
