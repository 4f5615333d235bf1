"""The one reader of a formula's text. A formula has columns and listed functions, never code.

::

    formula    [column] "~" terms
    mixed      response ["|" "trials(" column ")"] "~" part {"+" part}
    part       terms, or "offset(" terms ")", or "(" terms ("|" or "||") column ")"
    response   column, or "log(" column ["+" number] ")", likewise log2 and log10
    column     a name, or any text in backticks

Formulaic evaluates terms as Python, so every token is vetted here, and each column reaches it
under a plain alias. That also frees column names from Python's rules.
"""

import ast
import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ...errors import DataError, listed, suggestion
from ...numerics.types import Array
from .. import limits
from ..names import quoted

FUNCTIONS = (
    *("C", "I", "Sum", "Treatment", "abs", "bs", "center", "cr"),
    *("exp", "log", "log10", "log2", "poly", "scale", "sqrt"),
)
_USE_OTHER_ROWS = ("scale", "center", "poly", "bs", "cr", "C")
_LOG_BASES = {"log": np.e, "log2": 2.0, "log10": 10.0}
_MIXED_EXAMPLE = "'log(bili) ~ years + (1 + years | id)'"
_TOKEN = re.compile(
    r"""`(?P<backticked>[^`]+)`
    | (?P<string>"[^"\\\n]*"|'[^'\\\n]*')(?!["'])
    | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)(?![\w.])
    | (?P<name>[^\W\d][\w.]*)
    | (?P<sign>\*\*|==|[-+*/:^(),<>=!~\[\]])
    | (?P<other>\S)""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Token:
    """``text`` is as typed, ``word`` has no backticks, and ``following`` is the next text."""

    kind: str
    text: str
    word: str
    start: int
    end: int
    following: str

    @property
    def is_column(self) -> bool:
        """A name before a bracket is a function's, and one before = is an argument's."""
        is_bare = self.kind == "name" and self.following not in ("(", "=")
        return is_bare or self.kind == "backticked"


@dataclass(frozen=True)
class Formula:
    """A response and its terms. A one-sided formula has the response "".

    ``terms`` is the text for formulaic. In it ``variables[i]`` is written ``_ci_``, and a string
    that holds signs is written ``_s0_`` and so on, with its value in ``strings``.
    """

    source: str
    response: str
    terms: str
    variables: list[str]
    categorical: set[str]
    strings: dict[str, str]

    def tree(self) -> ast.expr:
        """The terms nested by Python's precedence, as formulaic will evaluate them.

        An interaction's colon is the operator @. Raises SyntaxError if the terms do not nest.
        """
        python = re.sub(r"(\[[^\]]*\])|:", lambda match: match[1] or "@", self.terms)
        return ast.parse(python.replace("^", "**"), mode="eval").body

    def failure(self, why: str) -> DataError:
        return DataError(f"Cannot evaluate the formula {self.source!r}: {why} Correct the formula.")

    def restore_names(self, text: str) -> str:
        """Put the columns' names and the strings back in place of their aliases."""
        names = {f"_c{i}_": name for i, name in enumerate(self.variables)}
        names |= {alias: repr(string) for alias, string in self.strings.items()}
        return re.sub(r"\b_[cs]\d+_", lambda match: names.get(match[0], match[0]), text)


@dataclass(frozen=True)
class Response:
    """A column, or ``log(column + shift) / log(base)``: forms that can be undone."""

    text: str
    column: str
    base: float | None = None
    shift: float = 0.0

    def forward(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return values if self.base is None else np.log(values + self.shift) / np.log(self.base)

    def backward(self, y: Array) -> Array:
        return y if self.base is None else self.base**y - self.shift


@dataclass(frozen=True)
class MixedFormula:
    """``response | trials(trials) ~ fixed + offset(...) + (random | group)``.

    ``uncorrelated`` says that the bar was doubled.
    """

    source: str
    response: Response
    trials: str | None
    fixed: Formula
    offsets: list[Formula]
    random: Formula
    group: str
    uncorrelated: bool

    @property
    def columns(self) -> list[str]:
        parts = (self.fixed, self.random, *self.offsets)
        variables = [name for part in parts for name in part.variables]
        return [self.response.column, self.group, *variables, *filter(None, [self.trials])]


def tokenize(source: object) -> list[Token]:
    """Cut any text into tokens. A character that no formula may hold has the kind "other"."""
    if not isinstance(source, str):
        return []
    if len(source) > limits.FORMULA_LENGTH:
        raise DataError(
            f"The formula has {len(source):,} characters, but the limit is "
            f"{limits.FORMULA_LENGTH:,}. Shorten it."
        )
    matches = list(_TOKEN.finditer(source))
    following = [match[0] for match in matches[1:]] + [""]
    pairs = zip(matches, following, strict=False)
    return [Token(str(m.lastgroup), m[0], m["backticked"] or m[0], *m.span(), t) for m, t in pairs]


def mentioned(source: object) -> list[str]:
    """The names that a formula uses as columns, in order. Nothing is checked."""
    return [token.word for token in tokenize(source) if token.is_column]


def has_response(source: object) -> bool:
    return any(first.is_column and first.following == "~" for first in tokenize(source)[:1])


def with_truth(source: str, truth: object) -> str:
    """Let the word truth stand for the column that the option names."""
    if truth is None:
        return "result ~ 1" if source == "result ~ truth" else source
    for token in reversed(tokenize(source)):
        if token.is_column and token.text == "truth" and isinstance(truth, str):
            source = source[: token.start] + quoted(truth) + source[token.end :]
    return source


def parse(source: str, names: Collection[object], one_sided: bool = False) -> Formula:
    """Check a formula against a table's column names. A one-sided one starts with ~."""
    example = "~ setting + year" if one_sided else "result ~ truth"
    if not isinstance(source, str):
        raise DataError(f"The formula must be text such as {example!r}, not {source!r}.")
    tokens, tilde = tokenize(source), 0 if one_sided else 1
    words = [token.word for token in tokens]
    if len(words) < tilde + 2 or words[tilde] != "~" or words.count("~") > 1:
        if one_sided:
            raise DataError(f"The formula {source!r} must be ~, then the terms, as in {example!r}.")
        raise DataError(
            f"The formula {source!r} must be the result's column, then ~, then the terms, as in "
            "'result ~ truth'. Put backticks around a name with spaces or signs: `Age (years)`. "
            "To cut ratings, use threshold=."
        )
    variables: list[str] = []
    strings: dict[str, str] = {}
    response, categorical, terms = "" if one_sided else words[0], set(), ""
    for token in tokens[tilde + 1 :]:
        word = token.word
        if token.kind == "other":
            hint = " The model adds its own random effects." if word == "|" else ""
            raise DataError(
                f"The formula {source!r} cannot hold {word!r}.{hint} Use columns, numbers, "
                f"+ - * : / and the functions {', '.join(FUNCTIONS)}."
            )
        if token.kind == "name" and token.following == "(":
            _check_function(word)
        elif token.kind in ("name", "backticked") and (word in names or not _is_keyword(token)):
            _column(token, names)
            outside_brackets = terms.count("(") == terms.count(")")
            if token.following == "^" or (token.following == "**" and outside_brackets):
                raise DataError(f"For a power of {word!r} in a formula, write I({word} ** 2).")
            if word not in variables:
                variables.append(word)
            if terms.endswith("C(") and token.following in (",", ")", ""):
                categorical.add(word)
            word = f"_c{variables.index(word)}_"
        elif token.kind == "string" and not re.fullmatch(r"[\w .]*", word[1:-1]):
            # Formulaic would take a bracket within the string for one of the formula's.
            word = f"_s{len(strings)}_"
            strings[word] = token.text[1:-1]
        # Keep signs such as >= whole, and keep words apart.
        terms += word if token.kind == "sign" or terms[-1:] in ("", "(") else f" {word}"
    if response in variables:
        raise DataError(f"The formula has {response!r} on both sides. Remove it from the right.")
    return Formula(source, response, terms, variables, categorical, strings)


def parse_mixed(source: object, names: Collection[object]) -> MixedFormula:
    """Split a mixed model's formula into its response, fixed terms, offsets and random term."""
    tokens = tokenize(str(source))
    texts = [token.text for token in tokens]
    # How many round brackets are open after each token.
    depths = list(accumulate({"(": 1, ")": -1}.get(text, 0) for text in texts))
    if not isinstance(source, str) or texts.count("~") != 1 or min(depths) < 0 or depths[-1]:
        raise DataError(f"Cannot read the formula {source!r}. Write one like {_MIXED_EXAMPLE}.")
    tilde = texts.index("~")
    # The fixed terms are the text that is left when the offsets and random terms are cut out.
    offsets, randoms, rest, resume = [], [], "", tokens[tilde].end
    for first, last in _outer_brackets(depths, tilde):
        inside, start, end = tokens[first + 1 : last], tokens[first].end, tokens[last].start
        if texts[first - 1] == "offset":
            first -= 1
            if any(token.text in _USE_OTHER_ROWS and token.following == "(" for token in inside):
                raise DataError(
                    f"In {source!r}, the offset depends on other rows. Compute it as a column."
                )
            offsets.append(parse(f"~ 0 + I({source[start:end]})", names, one_sided=True))
        elif "|" in texts[first:last]:
            bar = texts.index("|", first)
            double = texts[bar + 1] == "|"
            group = tokens[bar + 1 + double : last]
            randoms.append((source[start : tokens[bar].start], group, double))
        else:
            continue
        if texts[first - 1] not in ("~", "+") or tokens[last].following not in ("", "+", "-"):
            raise DataError(
                f"In {source!r}, join the random term and any offset to the rest with +."
            )
        rest, resume = rest + source[resume : tokens[first - 1].start], tokens[last].end
    _check_groups(source, [group for _, group, _ in randoms])
    effects, (name,), double = randoms[0]
    rest = (rest + source[resume:]).strip().removeprefix("+").strip()
    response, trials = _left_side(source, tokens[:tilde], names)
    fixed = parse(f"~ {rest or 1}", names, one_sided=True)
    random = parse(f"~ {effects}", names, one_sided=True)
    subject = _column(name, names)
    return MixedFormula(source, response, trials, fixed, offsets, random, subject, double)


def _check_groups(source: str, groups: list[list[Token]]) -> None:
    """``groups`` has what follows the bar in each random term. One column must."""
    if [[token.is_column for token in group] for group in groups] == [[True]]:
        return
    columns = list(dict.fromkeys(t.text for group in groups for t in group if t.is_column))
    advice = f"Write one like {_MIXED_EXAMPLE}."
    if len(columns) == 1 and len(groups) > 1:
        advice = (
            f"Join the terms, as in (1 + x | {columns[0]}), or as in (1 + x || {columns[0]}) if "
            "they are to be uncorrelated."
        )
    elif len(columns) > 1:
        advice = (
            "For visits, eyes or other groups within a subject, keep (1 | subject) and name their "
            "column with visit=. For methods or observers, name theirs with observer=. For a few "
            "centres, add C(centre) to the fixed terms. For readers who stand for a population, "
            "use the readers or roc model."
        )
    raise DataError(
        f"The formula {source!r} needs one random term, with the subject's column after its bar. "
        f"{advice}"
    )


def _outer_brackets(depths: list[int], after: int) -> list[tuple[int, int]]:
    """The places of the tokens that open and close each outermost bracket beyond ``after``."""
    outer = depths[after]
    opening = [i for i in range(after + 1, len(depths)) if depths[i - 1] == outer < depths[i]]
    return [(i, depths.index(outer, i)) for i in opening]


def _left_side(
    source: str, tokens: list[Token], names: Collection[object]
) -> tuple[Response, str | None]:
    """The response, and the column of trials if there is one."""
    trials = None
    match tokens:
        case [*head, Token(text="|"), call, _, Token(is_column=True) as name, Token(text=")")]:
            if source.startswith("trials(", call.start):
                tokens, trials = head, name
    text = source[tokens[0].start : tokens[-1].end] if tokens else ""
    base = _LOG_BASES.get(text.partition("(")[0])
    match [token.text for token in tokens]:
        case [_] if tokens[0].is_column:
            response = Response(tokens[0].word, _column(tokens[0], names))
        case [_, "(", _, *added, ")"] if base and tokens[2].is_column and _is_shift(added):
            response = Response(text, _column(tokens[2], names), base, float("".join(added) or 0))
        case _:
            raise DataError(
                f"Cannot read the response {text!r}. Write a column, log(column), log(column + 1) "
                "or column | trials(column). Compute anything else as a column."
            )
    return response, _column(trials, names) if trials else None


def _is_shift(texts: list[str]) -> bool:
    """Nothing, or + and a number with no exponent."""
    return bool(re.fullmatch(r"(\+ (\d+\.?\d*|\.\d+))?", " ".join(texts)))


def _is_keyword(token: Token) -> bool:
    """True, False, or an argument's name, as in df=3."""
    return token.text in ("True", "False") or (token.text.isalpha() and token.following == "=")


def _check_function(name: str) -> None:
    if name not in FUNCTIONS:
        hint = "For a factor, write C(x). " if name.endswith("factor") else ""
        raise DataError(
            f"The formula calls {name!r}, but may call only {', '.join(FUNCTIONS)}. {hint}"
            "Compute anything else as a column. If this is part of a column's name, "
            "put backticks around the name: `Age (years)`."
        )


def _column(token: Token, names: Collection[object]) -> str:
    """The column that a token names, which the table must have."""
    if token.word not in names:
        raise DataError(
            f"The formula uses {token.word!r}, but the table's columns are {listed(names, 20)}."
            f"{suggestion(token.word, names)} Put backticks around a name with spaces or signs."
        )
    return token.word
