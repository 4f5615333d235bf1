"""Find columns whatever their letter case and spacing, and by what people often call them."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from ..errors import DataError, listed

# Where a DataFrame keeps what was skipped and guessed in reading it.
NOTES = "notes"
_ID = "(id|no|nr|num|number|code|name|label)?"
# For each role, the names that mean it, then those that mean it if nothing better does.
_SYNONYMS = {
    "subject": (
        f"(subject|subj|patient|pat|participant|person|individual){_ID}|pid|ptid|usubjid",
        f"(case|record){_ID}|id",
    ),
    "site": (f"(site|eye|ear|side|laterality|organ|kidney|breast|limb|tooth|vessel){_ID}",),
    "reader": (f"(reader|rater|observer|grader|examiner|assessor|radiologist|reviewer){_ID}",),
    "truth": (
        "(ground)?truth|(ref|reference|gold)(standard|std|test)?(result)?|true(status|state)",
        "disease(d|status|state|present)?",
    ),
    "result": (
        "(index)?(test)?results?|indextest|rating|reading|score",
        "response|decision|call|test",
    ),
    "modality": (f"modality{_ID}",),
    "count": ("counts?|freq|frequency|(n|no|number)(of)?(subjects|patients|cases)|n",),
}
_POSITIVE, _NEGATIVE = "(pos|positives?)", "(neg|negatives?)"
# The counts of a meta-analysis.
CELLS = {
    "tp": f"(n|no|numberof)?(tps?|true{_POSITIVE})(n|tp)?",
    "fn": f"(n|no|numberof)?(fns?|false{_NEGATIVE})(n|fn)?",
    "tn": f"(n|no|numberof)?(tns?|true{_NEGATIVE})(n|tn)?",
    "fp": f"(n|no|numberof)?(fps?|false{_POSITIVE})(n|fp)?",
    # CopulaREMADA's names give test A, test B, then the disease.
    **{f"d{results}": f"d{results}|y{results}1" for results in ("00", "01", "10", "11")},
    **{f"n{results}": f"n{results}|y{results}0" for results in ("00", "01", "10", "11")},
}
STUDY = (
    *("study", "studyid", "studyname", "studlab", "author", "authors", "firstauthor", "name"),
    *("authoryear", "authorsyear", "firstauthoryear", "studyyear", "citation"),
)


def plain(name: object) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(name))).casefold()


def matching(header: Iterable[Any], pattern: str) -> list[Any]:
    """The names that match a pattern as ``plain`` gives them."""
    return [name for name in header if re.fullmatch(pattern, plain(name))]


def quoted(name: object) -> str:
    """A column as a formula or a condition names it: bare, or else in backticks."""
    # Python's names may hold combining marks, as in Devanagari, and a formula's may not.
    is_bare = str(name).isidentifier() and re.fullmatch(r"\w+", str(name))
    return str(name) if is_bare else f"`{name}`"


def synonyms(role: str) -> tuple[str, ...]:
    """Patterns of the names that mean a role, from the surest down."""
    return _SYNONYMS[role]


def means(name: object, *roles: str) -> bool:
    return any(re.fullmatch(words, plain(name)) for role in roles for words in _SYNONYMS[role])


def holds_counts(name: object) -> bool:
    return means(name, "count") or any(re.fullmatch(w, plain(name)) for w in CELLS.values())


def holds_labels(name: object) -> bool:
    return means(name, "subject", "site", "reader") or plain(name) in STUDY


def _spelling(name: object) -> str:
    """As ``plain``, keeping signs that carry meaning, as in CD4+ and dose (%)."""
    normal = unicodedata.normalize("NFKC", str(name))
    return re.sub(r"[\s_.()\[\]]|-(?=[^\W\d])", "", normal).casefold()


def find(
    wanted: object, names: Collection[object], role: str | None = None, remedy: str = ""
) -> object | None:
    """The column that is meant. With a ``role``, its synonyms count too."""
    if not isinstance(wanted, str) or wanted in names:
        return next((name for name in names if name == wanted), None)
    tiers = [[name for name in names if _spelling(name) == _spelling(wanted) != ""]]
    if role:
        tiers += [matching(names, pattern) for pattern in _SYNONYMS[role]]
    matches = next(filter(None, tiers), [])
    if len(matches) > 1:
        raise DataError(
            f"The columns {listed(matches)} could each be {wanted!r}. "
            f"{remedy or 'Write the name exactly as the table has it.'}"
        )
    return matches[0] if matches else None


class Table:
    """A copy of a user's table, with its columns under the names that the options use."""

    def __init__(self, data: pd.DataFrame, what: str = "data") -> None:
        if not isinstance(data, pd.DataFrame):
            raise DataError(
                f"The {what} must be a pandas DataFrame, not {type(data).__name__}. "
                "bd.read_table(path) reads a file."
            )
        self.data = data.copy()
        read = self.data.attrs.get(NOTES)
        self._notes = [str(note) for note in read] if isinstance(read, list) else []
        # They are not true of tables made from this one, such as simulated ones.
        if self._notes:
            del self.data.attrs[NOTES]
        self.warnings: list[str] = []
        self.typed_as: dict[str, object] = {}
        self._overrides: list[str] = []

    def __contains__(self, name: object) -> bool:
        return any(column == name for column in self.data.columns)

    def note(self, sentence: str) -> None:
        self._notes.append(sentence)

    @property
    def notes(self) -> list[str]:
        return [*self._notes, self._renamings()] if self.typed_as else list(self._notes)

    def claim(
        self, wanted: object, role: str | None = None, spare: Iterable[object] = (), by: str = ""
    ) -> None:
        """Rename the column that is meant, if there is one, unless ``spare`` lists it.

        ``by`` is the option that names it, if that is not the usual one for its role.
        """
        if wanted in self or not isinstance(wanted, str):
            return
        taken = [*spare, *self.typed_as]
        option = by or ("the formula" if role in ("result", "modality") else f"{role}=")
        free = [name for name in self.data.columns if name not in taken]
        typed = find(wanted, free, role, f"Name one with {option}." if role else "")
        if typed is not None:
            self.data = self.data.rename(columns={typed: wanted})
            self.typed_as[wanted] = typed
            if _spelling(typed) != _spelling(wanted):
                self._overrides.append(option)

    def claim_all(self, wanted: list[Any]) -> pd.DataFrame:
        """The table, with the columns that are wanted spelled as they are there."""
        for name in wanted:
            self.claim(name, None, wanted)
        return self.data

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Add to a message which of the user's columns it is about."""
        try:
            yield
        except DataError as error:
            if not any(repr(name) in str(error) for name in self.typed_as):
                raise
            raise DataError(f"{error} {self._renamings()}") from None

    def _renamings(self) -> str:
        pairs = (f"{wanted} is {typed!r}" for wanted, typed in self.typed_as.items())
        hint = f" To choose others, use {', '.join(self._overrides)}." if self._overrides else ""
        return f"Of the columns, {listed(pairs, 20, quote=False)}.{hint}"
