"""Find columns whatever their letter case and spacing, and by what people often call them."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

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
    "count": ("counts?|freq|frequency|(n|no|number)(of)?(subjects|patients|cases)|n",),
}
# The counts of a meta-analysis.
CELLS = {
    **{
        cell: rf"(n|no|numberof)?({cell}s?|{truth}{sign})(n|{cell})?"
        for cell, truth, sign in zip(
            ("tp", "fn", "tn", "fp"),
            ("true", "false", "true", "false"),
            ("(pos|positives?)", *["(neg|negatives?)"] * 2, "(pos|positives?)"),
            strict=True,
        )
    },
    # CopulaREMADA's names give test A, test B, then the disease.
    **{
        f"{group}{results}": f"{group}{results}|y{results}{int(group == 'd')}"
        for group in "dn"
        for results in ("00", "01", "10", "11")
    },
}
STUDY = (
    *("study", "studyid", "studyname", "studlab", "author", "authors", "firstauthor", "name"),
    *("authoryear", "authorsyear", "firstauthoryear", "studyyear", "citation"),
)


def plain(name: object) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(name))).casefold()


def means(name: object, *roles: str) -> bool:
    return any(re.fullmatch(words, plain(name)) for role in roles for words in _SYNONYMS[role])


def holds_counts(name: object) -> bool:
    return means(name, "count") or any(re.fullmatch(w, plain(name)) for w in CELLS.values())


def holds_labels(name: object) -> bool:
    return means(name, "subject", "site", "reader") or plain(name) in STUDY


def _spelling(name: object) -> str:
    """As ``plain``, keeping signs that carry meaning, as in CD4+ and dose (%)."""
    return re.sub(
        r"[\s_.()\[\]]|-(?=[^\W\d])", "", unicodedata.normalize("NFKC", str(name))
    ).casefold()


def find(
    wanted: object, names: Collection[object], role: str | None = None, remedy: str = ""
) -> object | None:
    """The column that is meant. With a ``role``, its synonyms count too."""
    if not isinstance(wanted, str) or wanted in names:
        return next((name for name in names if name == wanted), None)
    tiers = [[name for name in names if _spelling(name) == _spelling(wanted) != ""]]
    for words in _SYNONYMS[role] if role else ():
        tiers.append([name for name in names if re.fullmatch(words, plain(name))])
    found = next(filter(None, tiers), [])
    if len(found) > 1:
        raise DataError(
            f"The columns {listed(found)} could each be {wanted!r}. "
            f"{remedy or 'Write the name exactly as the table has it.'}"
        )
    return found[0] if found else None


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
        return self._notes + [self._renamings()] * bool(self.typed_as)

    def claim(self, wanted: object, role: str | None = None, spare: Iterable[object] = ()) -> bool:
        """Rename the column that is meant, unless ``spare`` lists it. Returns whether it exists."""
        if wanted in self or not isinstance(wanted, str):
            return wanted in self
        taken = [*spare, *self.typed_as]
        option = "the formula" if role == "result" else f"{role}="
        free = [name for name in self.data.columns if name not in taken]
        found = find(wanted, free, role, f"Name one with {option}." if role else "")
        if found is None:
            return False
        self.data = self.data.rename(columns={found: wanted})
        self.typed_as[wanted] = found
        if _spelling(found) != _spelling(wanted):
            self._overrides.append(option)
        return True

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
        pairs = (f"{wanted} is {found!r}" for wanted, found in self.typed_as.items())
        override = f" To choose others, use {', '.join(self._overrides)}." * bool(self._overrides)
        return f"Of the columns, {listed(pairs, 20, quote=False)}.{override}"
