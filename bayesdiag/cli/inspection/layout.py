"""Tables of subjects: which column plays which part, and what kind of result they hold."""

from typing import Any

import numpy as np

from ...data import columns, names
from ...data.grouping import distinct
from ...data.names import matching
from ...data.reshape import wide
from ...data.study_counts.recurring import telling_apart
from ...errors import DataError, listed
from .survey import Survey

_ID = "(id|no|nr|num|number|code|name|type)?"
# Names beyond those that the models find for themselves. A command states the column.
_SUBJECT = (
    "(mrn|pt|accession|image|sample|specimen|animal|exam|scan|child)(id|no|nr|number|code)?"
    "|(study|hospital)(id|no|number)"
)
_READER = f"(doctor|physician|clinician|pathologist|sonographer|dentist|nurse|operator|judge){_ID}"
_SITE = f"(lesion|nodule|segment|artery|node|polyp|joint|knee|hip|lobe|region|quadrant){_ID}"
_MODALITY = f"(test|method|device|scanner|instrument|assay|(bio)?marker|technique|sequence){_ID}"
_PATHOLOGY = f"(pathology|finding|abnormality){_ID}"
REPLICATE = f"(replicate|repl|rep|repeat|repetition|run|trial){_ID}"
_VISIT = f"(visit|occasion|session|period|time(point)?|(day|week|month|year)s?|(visit)?date){_ID}"
_TRUTH = (
    "(biopsy|histology|histopathology|pathology|autopsy|surgery|finaldiagnosis|truediagnosis)"
    "(result)?|(reference|gold)standard.+|(ground)?truth.+"
)
_MEASUREMENT = "y|value|outcome|measurement|measure|(confidence|suspicion)(score|rating|level)?"
_POPULATION = f"(population|pop|group|herd|stratum|centre|center|hospital|cohort|site){_ID}"
# These describe a subject, and are never a result.
_BACKGROUND = (
    "age(years|yrs|y|group|at.*)?|sex|gender|(fe)?male|dob|.*date|dateof.*|comments?|notes?"
    "|remarks?|.*name|initials|weight(kg)?|height(cm)?|bmi|smok(er|ing)|pregnant"
)
_ROLES = ("subject", "reader", "site", "modality", "pathology", "visit", "count", "population")
# With more different values, a column of numbers is a measurement and not a scale or a label.
MAX_LEVELS = 12


class Layout:
    """Each part's column, or None. ``results`` has several in a wide table.

    ``sides`` has the pairs of columns, such as result_left and result_right, that were made one.
    ``coding`` has the flags that say what is positive. Results are ``binary``, or else ratings
    beside a truth, or else ``measured``.
    """

    def __init__(self, survey: Survey) -> None:
        self.survey, find = survey, survey.find
        self.coding: dict[str, Any] = survey.passed_on("positive", "threshold")
        self.sides = self._stack_sides()
        survey.take_told(*_ROLES, "result", "covariate")
        if survey.reference is None:
            survey.take_told("truth")
        self.subject = self._find_subject()
        self.count = find("count", *names.synonyms("count"), accept=self._counts_patterns)
        self.truth = self._find_truth()
        self.reader = find("reader", *names.synonyms("reader"), _READER, accept=self._labels_rows)
        self.site = find("site", *names.synonyms("site"), _SITE, accept=self._within_subject)
        self.pathology = find("pathology", _PATHOLOGY, accept=self._names_findings)
        self.modality = find("modality", f"modality{_ID}", _MODALITY, accept=self._labels_rows)
        self.visit = find("visit", _VISIT, REPLICATE, accept=self._within_subject)
        self.covariates = survey.roles.get("covariate", [])
        self.results = survey.roles["result"] = survey.roles.get("result") or self._find_results()
        self._check_subjects()
        self._explain_repeats()
        self._check_labels()
        self.binary = self._is_binary()
        self.measured = self.truth is None and not self.binary
        rated = self.reader is not None or all(
            names.means(name, "result") or wide.is_reader(name) for name in self.results
        )
        if self.truth is None and (self.binary or rated) and not survey.was_told("truth"):
            self._ask_about_truth()

    def key(self, *parts: str | None) -> np.ndarray:
        """A code for each subject, or for each of its rows that those columns tell apart."""
        if self.subject is None:
            return np.arange(len(self.survey.data)) // (2 if self.sides else 1)
        return self.survey.key(self.subject, *parts)

    @property
    def organ(self) -> np.ndarray:
        """A code for each thing that has one truth."""
        if self.subject is None:
            return np.arange(len(self.survey.data))
        return self.key(self.site, self.pathology)

    def find_population(self) -> str | None:
        def is_group(name: str) -> bool:
            few = 1 < len(self.survey.labels(name)) <= MAX_LEVELS
            return few and not self.survey.varies(name, self.key())

        return self.survey.find("population", _POPULATION, accept=is_group)

    def _stack_sides(self) -> wide.Groups:
        survey = self.survey
        header = list(survey.data.columns)
        sides = {stem or "result": pair for stem, pair in wide.by_side(header).items()}
        numbered = wide.by_side(header, numbered=True)
        if not sides and any(names.means(stem, "truth") for stem in numbered):
            sides = numbered
        # Measurements of the left and right stay in their columns, as two outcomes.
        of_tests = [
            stem
            for stem, pair in sides.items()
            if names.means(stem, "result", "truth")
            or wide.is_reader(stem)
            or matching([stem], _TRUTH)
            or all(survey.is_binary(str(name)) for name in pair.values())
        ]
        if any(names.means(name, "site") for name in header) or not (of_tests or self.coding):
            return {}
        if sides:
            stems = {str(name): stem for stem, pair in sides.items() for name in pair.values()}
            survey.replace(wide.stack(survey.data, sides, "site"), stems)
            survey.roles["site"] = ["site"]
        return sides

    def _find_subject(self) -> str | None:
        survey = self.survey
        if subject := survey.find("subject", *names.synonyms("subject"), _SUBJECT):
            return subject
        if survey.was_told("subject") or not survey.spare:
            return None
        first, rows = survey.spare[0], survey.shape[0]
        values = survey.data[first]
        numbered = values.dtype.kind not in "iuf" or values.max() - values.min() == rows - 1
        if len(survey.labels(first)) == rows > 2 and numbered and not names.means(first, "count"):
            survey.roles["subject"] = [first]
            survey.assume(f"Column {first!r} names the subjects, one in each row.", "--subject")
            return first
        return None

    def _find_truth(self) -> str | None:
        survey = self.survey
        if survey.reference is not None:
            header = [str(name) for name in survey.reference.columns]
            usual = [name for name in header if names.means(name, "truth")] or matching(
                header, _TRUTH
            )
            name = next(iter(survey.told("truth") or usual), "truth")
            survey.roles["truth"] = [name] if name in header else []
            # The model says what the reference lacks, and finds a truth for each side.
            return name if name in header or survey.was_told("truth") else "truth"

        def is_status(name: str) -> bool:
            if matching([name], _PATHOLOGY) and self.subject and self._names_findings(name):
                return False
            return not survey.is_numeric(name) or len(survey.values(name)) <= MAX_LEVELS

        truth = survey.find("truth", *names.synonyms("truth"), _TRUTH, accept=is_status)
        if truth is not None and not survey.was_told("truth"):
            survey.assume(
                f"Column {truth!r} gives the true diagnosis, and is never wrong.",
                "--truth with another column, or --truth none",
            )
        return truth

    def _counts_patterns(self, name: str) -> bool:
        return self.subject is None and self.survey.is_numeric(name)

    def _labels_rows(self, name: str) -> bool:
        """A column called test or device may hold its results instead."""
        survey = self.survey
        if names.means(name, "reader") or matching([name], f"modality{_ID}"):
            return True
        if survey.is_numeric(name) or survey.is_binary(name):
            # As labels they are a design: most subjects have every one of them.
            read = np.bincount(self.key()[distinct(self.key(name))[1]])
            return bool(np.mean(read == len(survey.labels(name))) > 0.75 and read.max() > 1)
        signs = {"pos", "neg", "positive", "negative", "yes", "no"}
        return not signs & {value.casefold() for value in survey.values(name)}

    def _within_subject(self, name: str) -> bool:
        """A site that does not vary within subjects is a hospital, say."""
        return self.subject is not None and self.survey.varies(name, self.key())

    def _names_findings(self, name: str) -> bool:
        survey = self.survey
        others = [n for n in survey.data.columns if n != name and names.means(n, "truth")]
        has_truth = bool(others) or survey.was_told("truth")
        return has_truth and self._within_subject(name) and not survey.is_binary(name)

    def _candidates(self) -> list[str]:
        """The spare columns that could hold results."""
        survey = self.survey
        spare = survey.spare
        other = matching(spare, f"{_BACKGROUND}|{_POPULATION}|{REPLICATE}")
        spare = [name for name in spare if name not in other and len(survey.values(name)) > 1]
        if len(set(self.key())) < len(survey.data):
            # A result differs between a subject's rows, and does not just follow the design.
            design = survey.key(self.modality, self.visit) if self._few_visits() else None
            spare = [name for name in spare if survey.varies(name, self.key())]
            spare = [name for name in spare if design is None or survey.varies(name, design)]
        return spare

    def _few_visits(self) -> bool:
        return self.visit is not None and len(self.survey.labels(self.visit)) <= MAX_LEVELS

    def _find_results(self) -> list[str]:
        survey, candidates = self.survey, self._candidates()
        binary = [name for name in candidates if survey.is_binary(name)]
        numbers = [name for name in candidates if survey.is_numeric(name) and name not in binary]
        by_reader = [name for name in survey.spare if wide.is_reader(name)]
        if len(by_reader) > 1 and self.reader is None:
            programs = matching(
                candidates, "(ai|cad[ex]?|algorithm|model|cnn)(result|score|rating)?"
            )
            return by_reader + programs
        if result := survey.find("result", *names.synonyms("result"), _MEASUREMENT):
            rivals = [name for name in numbers if name != result]
            if self.truth is not None or survey.is_binary(result) or not rivals:
                return [result]
            del survey.roles["result"]
            raise self._which_results(candidates)
        is_long = self.reader is not None or self.modality is not None
        if len(candidates) == 1:
            chosen = candidates
        elif binary and not numbers and not is_long and len(set(self.organ)) == len(survey.data):
            chosen = binary
        elif is_long and self.truth is None and numbers and numbers == candidates:
            chosen = numbers
        else:
            raise self._which_results(candidates)
        holds = "Column {} holds" if len(chosen) == 1 else "The columns {} each hold"
        survey.assume(f"{holds.format(listed(chosen, 20))} results.", "--result for each that does")
        return chosen

    def _which_results(self, candidates: list[str]) -> DataError:
        survey = self.survey
        candidates = [*candidates, *matching([self.visit or ""], "time")]
        question = "Which columns hold the results or measurements? Give --result for each"
        question += f", perhaps from {listed(candidates, 12)}." if candidates else "."
        if self.truth is None and not survey.was_told("truth"):
            question += " If a column holds the true diagnosis, give --truth."
        if self.subject is not None:
            question += " Name any column that is to be allowed for with --covariate."
        elif survey.shape[0] <= 3:
            question += (
                " Write a 2 x 2 table as four rows, with the columns result, truth and count."
            )
        else:
            question += (
                " If several rows are of one subject, name the subjects' column with --subject, "
                "and any readers' with --reader."
            )
        counts = [name for name in candidates if survey.data[name].dtype.kind in "iu"]
        if len(counts) > 3 and len(set(self.key())) == len(survey.data):
            question += (
                " If the rows are a review's studies, name the counts instead, as in --columns "
                "TP=hits, and likewise FN, FP and TN."
            )
        return DataError(question)

    def _check_subjects(self) -> None:
        survey = self.survey
        within = [name for name in (self.reader, self.modality) if name is not None]
        if self.subject is None:
            within += [n for n in survey.spare if names.means(n, "site") and n != "site"]
            if within or (len(self.results) == 1 and not self.count and not self.sides):
                raise DataError(
                    "Which column says which subject each row is of? Give --subject. If there is "
                    "none, add one, with the same number in all the rows of one subject."
                )
        elif within and len(survey.labels(self.subject)) == len(survey.data):
            survey.assume(
                f"Every row is of a different subject, as column {self.subject!r} says.",
                "the subjects' column with --subject",
            )

    def _explain_repeats(self) -> None:
        """Find the column that tells apart one reader's several results for one site."""
        survey = self.survey
        key = self.key(self.site, self.pathology, self.reader, self.modality, self.visit)
        sizes = np.bincount(key)
        has_labels = self.truth is not None or all(map(survey.is_binary, self.results))
        # A few repeats are slips, which the model names.
        if self.subject is None or not has_labels or (sizes > 1).mean() < 0.25:
            return
        labels = [name for name in survey.spare if len(survey.labels(name)) <= 2 * sizes.max()]
        apart = [str(name) for name in telling_apart(survey.data[labels], key, ())]
        if not apart:
            return
        truths_differ = self.truth in survey.data and survey.varies(str(self.truth), self.organ)
        role = "site" if truths_differ else "modality"
        if len(apart) > 1 or role in survey.roles:
            raise DataError(
                f"A subject has several rows, told apart by {listed(apart)}. Say what that is with "
                "--reader, --modality (tests to be compared), --site or --visit."
            )
        survey.roles[role] = apart
        setattr(self, role, apart[0])
        meaning = "a subject's sites" if truths_differ else "tests or modalities to be compared"
        survey.assume(
            f"Column {apart[0]!r}, which tells a subject's rows apart, names {meaning}.",
            "it as --reader, --modality, --site or --visit",
        )

    def _check_labels(self) -> None:
        """A slip in one cell makes a reader or a modality of its own."""
        survey = self.survey
        for name in filter(None, (self.reader, self.modality)):
            labels = survey.labels(name)
            if not labels.names:
                survey.problems.append(
                    f"Column {name!r} is blank in every row, so it tells no rows apart. Fill it "
                    "in, or remove it."
                )
            sizes = np.bincount(labels.codes + 1, minlength=len(labels) + 1)[1:]
            rare = np.flatnonzero((sizes <= 2) & (10 * sizes < sizes.max(initial=0)))
            if len(rare):
                where = columns.rows(survey.data, np.isin(labels.codes, rare))
                survey.problems.append(
                    f"Column {name!r} has {listed(labels.names[i] for i in rare)} only in {where}. "
                    "If that is a slip of spelling, correct it."
                )

    def _is_binary(self) -> bool:
        """Raises a question if the results are neither plainly binary nor numbers."""
        survey = self.survey
        if self.coding or all(map(survey.is_binary, self.results)):
            return True
        if survey.was_told("categories") and self.truth is not None:
            return False
        for name in self.results:
            if survey.is_binary(name):
                continue
            values = survey.values(name)
            if len({columns.comparable(value) for value in values}) <= 2:
                raise DataError(
                    f"Which value of column {name!r} is positive? It holds {listed(values)}. Give "
                    "it with --positive."
                )
            cells = survey.data[name].map(columns.text)
            if not survey.is_numeric(name) or (self.truth and self._is_stray(name)):
                odd = cells.isin([min(values, key=lambda value: (cells == value).sum())]).to_numpy()
                raise DataError(
                    f"What do the values of column {name!r} mean? It holds {listed(values, 12)}, "
                    f"of which the rarest is in {columns.rows(cells, odd)}. Correct any slip, and "
                    "leave a missing result blank. If they are ratings, list them from the least "
                    "suspicious with --categories, with commas between them. Or give --positive "
                    "for each value that is positive, and all others will count as negative."
                )
        return False

    def _is_stray(self, name: str) -> bool:
        """Noughts and ones with a few of one other number, such as 9 for unreadable."""
        values = self.survey.values(name)
        if len(values) != 3 or not {"0", "1"} < set(values):
            return False
        (other,) = set(values) - {"0", "1"}
        return other != "2" or (self.survey.data[name].map(columns.text) == other).mean() < 0.05

    def _ask_about_truth(self) -> None:
        """To overlook a reference standard would change every number."""
        survey = self.survey
        spare = [n for n in survey.spare if n not in matching([n], f"{_BACKGROUND}|{_POPULATION}")]
        possible = [
            n for n in spare if len(survey.values(n)) == 2 and not survey.varies(n, self.organ)
        ]
        # Pattern counts are how studies with no reference standard are published.
        if self.binary and len(self.results) > 1 and not (self.count or survey.was_told("result")):
            possible += [name for name in self.results if not wide.is_reader(name)]
        if possible:
            raise DataError(
                f"Does a column hold the true diagnosis, such as {listed(possible)}? Name it with "
                "--truth, or give --truth none."
            )
        survey.assumed.append(
            "The true diagnosis is not known. If it is, name its column with --truth, or its table "
            "with --reference or --reference-sheet."
        )
