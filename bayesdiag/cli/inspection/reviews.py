"""Tables with a row of counts for each study, and the models of a meta-analysis."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...data import columns, names
from ...data.names import Table, matching
from ...data.study_counts import ONE_TEST, TWO_TESTS, Studies, headers, identity, recurring, wide
from ...data.study_counts.cells import holding
from ...data.study_counts.incomplete import no_number
from ...errors import DataError, listed
from ...models.meta_analysis.latent_class.table import REFERENCE_NAMES
from ...models.meta_analysis.non_evaluable.table import NonEvaluable
from .commands import factor, literal, term, unless_default
from .survey import Suggestion, Survey

_TEST = "(index)?(tests?\\d?|assay|modality|marker|kit|device|method|brand)(name|type|used)?"
_WHOLE = "overall|all(patients|subjects|participants)?|total|combined|whole(cohort|sample)?"
_UNCLEAR = ".*((non|not|un)evaluable|indeterminate|inconclusive|uninterpretable|equivocal).*"
_MAX_GROUPS = 4

Suggestions = Iterator[Suggestion]


def is_review(survey: Survey) -> bool:
    data = survey.data
    if survey.reference is not None or survey.was_told("result"):
        return False
    if survey.was_told("study") or survey.was_told("columns") or _has_two_tests(survey):
        return True
    counts = sum(bool(holding(data, cell)) for cell in ONE_TEST)
    rates = sum(bool(headers.named(data, headers.INDIRECT[rate])) for rate in headers.RATES)
    return counts + rates > 1 or wide.lengthen(Table(data), None) is not None


def _has_two_tests(survey: Survey) -> bool:
    told = {text.partition("=")[0].upper() for text in survey.told("columns")}
    return sum(cell in told or bool(holding(survey.data, cell)) for cell in TWO_TESTS) > 3


class Review:
    """``options`` read the table, under any model. ``apart`` has the columns that tell a study's
    rows apart, and ``tests`` those that are to be compared."""

    def __init__(self, survey: Survey) -> None:
        self.survey, self.two_tests = survey, _has_two_tests(survey)
        survey.kind = "It seems to be a review, with counts from each of several studies."
        self.options: dict[str, Any] = survey.passed_on("study", "columns")
        self.studies = studies = self._read()
        self.study = studies.study.codes
        # From here on it is the table as the models see it: long, and with any counts derived.
        self.original = survey.data
        survey.replace(studies.table[studies.present])
        self._name_columns()
        self.cutoff = survey.find("cutoff", "threshold", headers.CUTOFF, accept=self._differs)
        about = survey.data[identity.describing(survey.data, self._names_and_counts)]
        about = about.drop(columns=headers.named(about, headers.IDENTIFIER))
        preferred = [
            *survey.roles.get("modality", []),
            *matching(about.columns, _TEST),
            self.cutoff,
        ]
        self.apart = [str(n) for n in recurring.telling_apart(about, self.study, preferred)]
        self._keep_whole_samples()
        test = survey.find("modality", _TEST, accept=self._names_tests)
        self.tests = [name for name in self.apart if name not in (test, self.cutoff)]
        survey.roles["subgroup"] = list(self.tests)
        self.tests[:0] = [test] if test else []
        self.covariates = survey.roles.get("covariate", [])

    def formula(self, *more: str) -> str | None:
        terms = [factor(self.survey, name) for name in (*self.tests, *more)]
        terms += [term(self.survey, name) for name in self.covariates]
        return f"~ {' + '.join(terms)}" if terms else None

    def without_covariates(self) -> list[str]:
        """The problem of a model that has no formula."""
        if not self.covariates:
            return []
        return [f"The model cannot allow for {listed(self.covariates)}. Use --by, or --where."]

    def _read(self) -> Studies:
        survey, cells = self.survey, TWO_TESTS if self.two_tests else ONE_TEST
        self.given = dict(text.partition("=")[::2] for text in survey.told("columns")) or None
        study = next(iter(survey.told_columns("study")), None)
        self.reading: dict[str, Any] = {
            "study": study,
            "columns": self.given,
            "incomplete": "refuse",
        }
        own = {k: v for k, v in (self.given or {}).items() if k.upper() not in ("NEP", "NEN")}
        readers = [name for name in survey.data.columns if names.means(name, "reader")]
        if readers and not identity.by_header(survey.data, study, ()).columns:
            raise DataError(
                f"The counts seem to be of each reader ({readers[0]!r}) in one study, and do not "
                "say which readings share a patient. Give a table with a row for each reading. If "
                "the rows are separate studies, name their column with --study."
            )
        try:
            return Studies(survey.data, cells, study, columns=own or None)
        except DataError as refusal:
            studies = Studies(survey.data, cells, study, incomplete="skip", columns=own or None)
            survey.problems.append(
                f"{refusal} The command does so, which biases the result if what a study left "
                "out depends on what it found."
            )
        self.options["incomplete"] = self.reading["incomplete"] = "skip"
        return studies

    def _name_columns(self) -> None:
        survey, data = self.survey, self.survey.data
        survey.take_told("modality", "cutoff", "covariate")
        naming = self.studies.naming
        sources = headers.named(data, "|".join(headers.INDIRECT.values()))
        given = [*self.studies.columns, *sources, *(self.given or {}).values()]
        counts = [str(name) for name in dict.fromkeys(given) if name in self.original]
        study = [str(name) for name in naming.columns if name in survey.spare]
        derived = [str(name) for name in self.studies.columns]
        survey.roles = {"study": study, "counts": counts or derived} | survey.roles
        self._names_and_counts = [*naming.columns, *self.studies.columns, *counts]

    def _differs(self, name: str) -> bool:
        return len(self.survey.labels(name)) > 1

    def _names_tests(self, name: str) -> bool:
        """Between studies, a column with nearly a value for each is a description."""
        levels = len(self.survey.labels(name))
        complete = (self.survey.labels(name).codes >= 0).all()
        return name in self.apart or bool(complete and 1 < levels <= len(self.study) / 3)

    def _keep_whole_samples(self) -> None:
        """A study's subgroups repeat the people of its row for everyone."""
        survey = self.survey
        for name in list(self.apart):
            labels = survey.labels(name)
            whole = matching(labels.names, _WHOLE)
            if len(whole) != 1 or name in survey.roles.get("modality", []):
                continue
            kept = labels.codes == labels.names.index(whole[0])
            if set(self.study[kept]) != set(self.study):
                survey.problems.append(
                    f"Some studies have a row {whole[0]!r} in column {name!r}, and some do not. "
                    "Its people seem to be those of the subgroups again. Give every study such "
                    "a row, or keep one kind of row with --where."
                )
                continue
            self.options.setdefault("where", []).append(
                f"{term(survey, name)} == {literal(whole[0])}"
            )
            self.apart.remove(name)
            survey.roles["rows kept"] = [name]
            survey.assumed.append(
                f"The rows in which {name!r} is {whole[0]!r} hold all of a study's people, and its "
                "other rows count them again. So only those rows are used."
            )

    def groups(self) -> list[str]:
        """The unused columns that put the studies in a few groups, of two or more each."""
        survey, grouping = self.survey, []
        for name in identity.describing(survey.data[survey.spare], ()):
            codes = survey.labels(str(name)).codes
            if headers.DESCRIPTIVE.fullmatch(str(name)) or codes.min() < 0:
                continue
            if 0 < codes.max() < _MAX_GROUPS and np.bincount(codes).min() > 1:
                grouping.append(str(name))
        return grouping


def two_tests(review: Review) -> Suggestions:
    if review.two_tests:
        yield Suggestion(
            "meta_two_tests",
            review.options,
            "To pool and compare two tests",
            "Each study gave both tests to the same people and counted each pair of results, so "
            "the comparison can allow for the pairing.",
            ["In a name such as D10, D is diseased, the first digit is test A, and 1 is positive."],
            review.without_covariates(),
        )


def thresholds(review: Review) -> Suggestions:
    survey, cutoff = review.survey, review.cutoff
    if review.two_tests or cutoff is None or cutoff not in review.apart:
        return
    options = review.options | unless_default(threshold=cutoff)
    problems, values = review.without_covariates(), survey.data[cutoff]
    if review.tests:
        if survey.split or review.tests[1:] or review.tests[0] not in review.original:
            raise DataError(
                f"A study's rows differ in {listed(review.tests)} as well as in the threshold. "
                "Keep the rows of one test and one sample with --where."
            )
        options["by"] = review.tests[0]
    if no_number(values).any():
        options["incomplete"] = "skip"
        problems.append(f"Column {cutoff!r} gives no threshold in some rows, which are set aside.")
    numbers = columns.numbers_in(identity.words(values))
    if (numbers <= 0).any():
        options["transform"] = "identity"
    # Within a study, fewer people are positive at a stricter threshold.
    positives = review.studies.counts[:, 0, 0] + review.studies.counts[:, 1, 1]
    chain = survey.key(*review.tests) * len(review.study) + review.study
    order = np.lexsort((numbers, chain))
    steps = np.diff(positives[order])[np.diff(chain[order]) == 0]
    low = (steps > 0).sum() > (steps < 0).sum()
    options["direction"] = "low" if low else None
    yield Suggestion(
        "meta_thresholds",
        options,
        "To pool sensitivity and specificity at every threshold, and find the best one",
        "Studies give counts at several thresholds, for the same people. This model uses them "
        "all, and counts each person once."
        + (" Each test is fitted alone." if review.tests else ""),
        [
            f"{'Low' if low else 'High'} values of the marker mean disease, since a study has "
            f"{'more' if low else 'fewer'} positive results at a higher threshold.",
            f"The thresholds in {cutoff!r} are in the same unit in every study.",
        ],
        problems,
    )


def non_evaluable(review: Review) -> Suggestions:
    survey = review.survey
    if review.two_tests:
        return
    table = NonEvaluable(review.original, review.reading | {"structure": "trivariate"})
    # The model has no formula, so tests can only be fitted one by one.
    split = review.tests[1:] or survey.split or not set(review.tests) <= set(review.original)
    if not table.names or review.cutoff in review.apart or (review.tests and split):
        if left_out := table.names or matching(survey.spare, _UNCLEAR):
            survey.problems.append(
                f"The results in {listed(left_out)} seem to be neither positive nor negative, and "
                "are left out, which flatters the test. To allow for them, give each study one "
                "row, with their numbers among the diseased (NEP) and among the others (NEN)."
            )
        return
    diseased, others = survey.roles["unclear"] = [str(name) for name in table.names]
    yield Suggestion(
        "meta_non_evaluable",
        review.options | {"by": review.tests},
        "To pool sensitivity and specificity, with the results that could not be read",
        "Some results were neither positive nor negative, and to leave them out would flatter "
        "the test.",
        [
            f"{diseased!r} counts the non-evaluable who had the disease, and {others!r} those who "
            "did not."
        ],
        review.without_covariates(),
    )


def imperfect_reference(review: Review) -> Suggestions:
    survey = review.survey
    if review.two_tests or review.formula() or review.apart:
        return
    for name in matching(survey.spare, "|".join(REFERENCE_NAMES))[:1]:
        # With a value for each study, it holds their citations.
        if (
            1 < len(survey.labels(name)) <= len(review.study) / 2
            and survey.data[name].notna().all()
        ):
            survey.roles["reference"] = [name]
            yield Suggestion(
                "meta_latent_class",
                review.options | {"reference_test": name},
                "To pool sensitivity and specificity, allowing for the references' own errors",
                f"The studies used different reference standards ({name!r}), so they can hardly "
                "all be perfect.",
                [
                    "The references can be wrong, and no study chose its patients by the "
                    "reference's result. If either is untrue, use the command for meta below."
                ],
            )


def summary_curves(review: Review) -> Suggestions:
    """One threshold for each study, but not the same one."""
    if not review.two_tests and review.cutoff is not None and review.cutoff not in review.apart:
        yield _curves(review, "To draw a summary curve of sensitivity against specificity")


def _curves(review: Review, purpose: str) -> Suggestion:
    formula = review.formula()
    return Suggestion(
        "meta_hsroc",
        review.options | {"accuracy": formula, "threshold": formula},
        purpose,
        f"The studies used different thresholds ({review.cutoff!r}), so one pooled sensitivity "
        "would belong to none of them."
        + (f" Each value of {listed(review.tests)} gets its own curve." if review.tests else ""),
    )


def summary_points(review: Review) -> Suggestions:
    if review.two_tests or review.cutoff in review.apart:
        return
    purpose = "To pool sensitivity and specificity"
    reason = (
        "Each row is a 2 x 2 table. The model lets studies differ, and takes the "
        "reference standard to be right."
    )
    assumed = []
    if review.tests:
        purpose += f" for each value of {listed(review.tests)}, and compare them"
        reason = (
            "A study has several rows. They share that study's effects, so it counts once."
            if review.apart
            else "Each study gives one row, so the comparison is between different studies, "
            "which may differ in other ways too."
        )
        if not review.apart and not review.survey.was_told("modality"):
            assumed.append(
                f"Column {review.tests[0]!r} names different tests. To pool them as one, give "
                "--modality none."
            )
    if "unclear" in review.survey.roles:
        purpose += ", leaving out the results that could not be read"
    elif "reference" in review.survey.roles:
        purpose += ", taking every reference standard to be right"
    elif review.cutoff is not None:
        purpose += ", whatever the threshold"
    yield Suggestion(
        "meta", review.options | {"formula": review.formula()}, purpose, reason, assumed
    )
    if review.tests and review.cutoff is None:
        yield _curves(review, "To compare whole curves, if the studies' thresholds differed")


def subgroups(review: Review) -> Suggestions:
    if review.two_tests or review.cutoff in review.apart:
        return
    for name in review.groups()[:2]:
        options = review.options | {"formula": review.formula(name)}
        yield Suggestion("meta", options, f"To see whether accuracy differs with {name!r}")


RULES = (
    two_tests,
    thresholds,
    non_evaluable,
    imperfect_reference,
    summary_curves,
    summary_points,
    subgroups,
)
