"""Write options as a command that can be pasted into a shell."""

import os
import re
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

from ...data import names
from ...errors import DataError
from .survey import Survey


def flags(options: Mapping[str, Any]) -> list[str]:
    """A list repeats its flag, True is a switch, and None leaves the flag out."""
    words = []
    for name, given in options.items():
        flag = "--" + name.replace("_", "-")
        for value in given if isinstance(given, list) else [given]:
            if value is True:
                words.append(flag)
            elif value is not None:
                # A heading may have a line break, and is found without it.
                text = re.sub(r"[\r\n\t]+", " ", str(value))
                words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return words


def unless_default(**options: str | None) -> dict[str, Any]:
    """Options that name columns, less those whose column has the option's own name."""
    return {name: column for name, column in options.items() if column != name}


def joined(header: list[str]) -> str:
    """For a flag that takes several columns."""
    return ",".join(_in_backticks(name) if "," in name else name for name in header)


def term(survey: Survey, name: str) -> str:
    """A column in a formula or a condition. Age_years finds Age (years), and suits every shell."""
    if names.quoted(name) == name:
        return name
    bare = re.sub(r"\W+", "_", name).strip("_")
    header = list(survey.data.columns)
    alike = [other for other in header if names.plain(other) == names.plain(name)]
    if bare.isidentifier() and alike == [name] and names.find(bare, header) == name:
        return bare
    return _in_backticks(name)


def _in_backticks(name: str) -> str:
    if "`" in name:
        raise DataError(f"Column {name!r} has a backtick, which no command can quote. Rename it.")
    return names.quoted(name)


def factor(survey: Survey, name: str) -> str:
    """A column whose values are categories, even if they are numbers."""
    return f"C({term(survey, name)})" if survey.is_numeric(name) else term(survey, name)


def literal(value: str) -> str:
    """A value in a condition."""
    return f'"{value}"' if "'" in value else f"'{value}'"


def command_line(words: Iterable[str], windows: bool = os.name == "nt") -> str:
    return " ".join(["bayesdiag", *(_quoted(word, windows) for word in words)])


def _quoted(word: str, windows: bool) -> str:
    """Double quotes mean the same to every shell, unless they hold a sign that one expands."""
    if re.fullmatch(r"[\w./:=+-]+", word) and not word.startswith("="):
        return word
    if windows:
        return '"' + word.replace('"', '""') + '"'
    return shlex.quote(word) if re.search(r'["`$\\!]', word) else f'"{word}"'
