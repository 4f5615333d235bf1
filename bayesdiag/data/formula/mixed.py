"""Split a mixed-model formula into its response, fixed terms, offsets and random terms."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import DataError, listed, suggestion
from ...numerics.types import Array
from .formula import Formula, check_length, parse

_EXAMPLE = "'log(bili) ~ years + (1 + years | id)'"
_NAME = r"(?:`[^`]+`|[^\W\d][\w.]*)"
_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_LOGGED = re.compile(rf"(log|log2|log10)\(\s*({_NAME})\s*(?:\+\s*(\d+\.?\d*|\.\d+)\s*)?\)")
_BASES = {"log": np.e, "log2": 2.0, "log10": 10.0}


@dataclass(frozen=True)
class Response:
    """A column, or the logarithm of a column plus a constant: forms that can be undone."""

    text: str
    column: str
    base: float | None = None
    shift: float = 0.0

    def forward(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return values if self.base is None else np.log(values + self.shift) / np.log(self.base)

    def back(self, y: Array) -> Array:
        return y if self.base is None else self.base**y - self.shift


@dataclass(frozen=True)
class MixedFormula:
    source: str
    response: Response
    trials: str | None
    fixed: Formula
    offsets: list[Formula]
    random: Formula
    group: str

    @property
    def columns(self) -> list[str]:
        terms = [
            name for part in (self.fixed, self.random, *self.offsets) for name in part.variables
        ]
        return [self.response.column, self.group, *terms, *filter(None, [self.trials])]


def parse_mixed(source: object, names: Collection[object]) -> MixedFormula:
    check_length(str(source))
    # Signs within quotes are not the formula's.
    masked = _QUOTED.sub(lambda m: "_" * len(m[0]), source) if isinstance(source, str) else ""
    if not isinstance(source, str) or masked.count("~") != 1 or not _balanced(masked):
        raise DataError(f"Cannot read the formula {source!r}. Write one like {_EXAMPLE}.")
    cut = masked.index("~")
    left, right, masked = source[:cut].strip(), source[cut + 1 :], masked[cut + 1 :]
    offsets, randoms, kept, done = [], [], "", 0
    for start, end in _brackets(masked):
        before, inside = masked[done:start].rstrip(), right[start + 1 : end]
        bars = masked[start:end].count("|")
        if offset := re.search(r"\boffset$", before):
            before = before[: offset.start()].rstrip()
            if re.search(r"\b(scale|center|poly|bs|cr|C)\s*\(", masked[start:end]):
                raise DataError(
                    f"In {source!r}, the offset depends on other rows. Compute it as a column."
                )
            offsets.append(parse(f"~ 0 + I({inside})", names, one_sided=True))
        elif bars:
            bar = masked.index("|", start) - start - 1
            randoms.append((inside[:bar], inside[bar + 1 :].strip()))
        else:
            continue
        if (before and before[-1] != "+") or masked[end + 1 :].strip()[:1] not in ("", "+", "-"):
            raise DataError(
                f"In {source!r}, join the random term and any offset to the rest with +."
            )
        kept, done = kept + right[done : done + len(before.removesuffix("+"))], end + 1
    if len(randoms) != 1 or not re.fullmatch(_NAME, randoms[0][1]):
        raise DataError(
            f"The formula {source!r} needs one random term, with one bar and the subject's column "
            f"after it, as in {_EXAMPLE}."
        )
    fixed = (kept + right[done:]).strip().removeprefix("+").strip()
    trials = re.fullmatch(rf"(.*?)\s*\|\s*trials\(\s*({_NAME})\s*\)", left)
    return MixedFormula(
        source,
        _response(trials[1] if trials else left, names),
        _column(trials[2], names) if trials else None,
        parse(f"~ {fixed or 1}", names, one_sided=True),
        offsets,
        parse(f"~ {randoms[0][0]}", names, one_sided=True),
        _column(randoms[0][1], names),
    )


def _balanced(text: str) -> bool:
    depth = np.cumsum([(sign == "(") - (sign == ")") for sign in text])
    return bool(depth.min() >= 0 and depth[-1] == 0)


def _brackets(text: str) -> Iterator[tuple[int, int]]:
    """Where each outermost bracket opens and closes."""
    depth = start = 0
    for i, sign in enumerate(text):
        start = i if sign == "(" and depth == 0 else start
        depth += (sign == "(") - (sign == ")")
        if sign == ")" and depth == 0:
            yield start, i


def _column(word: str, names: Collection[object]) -> str:
    name = word.strip("`")
    if name not in names:
        raise DataError(
            f"The formula uses {name!r}, but the table's columns are {listed(names, 20)}."
            f"{suggestion(name, names)} Put backticks around a name with spaces or signs."
        )
    return name


def _response(text: str, names: Collection[object]) -> Response:
    if re.fullmatch(_NAME, text):
        return Response(text.strip("`"), _column(text, names))
    if found := _LOGGED.fullmatch(text):
        return Response(text, _column(found[2], names), _BASES[found[1]], float(found[3] or 0))
    raise DataError(
        f"Cannot read the response {text!r}. Write a column, log(column), log(column + 1) or "
        "column | trials(column). Compute anything else as a column."
    )
