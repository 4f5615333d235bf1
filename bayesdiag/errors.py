"""The one exception for bad input, and helpers that word its messages."""

import difflib
from collections.abc import Iterable


class DataError(ValueError):
    """A table, option or file cannot be used. The message says why, and what to do."""


def listed(items: Iterable[object], most: int = 6, quote: bool = True) -> str:
    """Join the first few items for a message, and count the rest."""
    words = [repr(str(item)) if quote else str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def suggestion(name: object, valid: Iterable[object]) -> str:
    """Offer the valid name nearest to a mistyped one, if any is near."""
    names = {str(item).casefold(): str(item) for item in valid}
    close = difflib.get_close_matches(str(name).casefold(), names, n=1)
    return f" Did you mean {names[close[0]]!r}?" if close else ""


def check_choice(what: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value that is not among the choices."""
    choices = list(choices)
    if not any(value is c or (isinstance(value, str) and value == c) for c in choices):
        valid = listed(map(repr, choices), most=30, quote=False)
        raise DataError(
            f"Unknown {what} {value!r}. Use one of {valid}.{suggestion(value, choices)}"
        )


def check_count(name: str, value: object, least: int) -> None:
    """Refuse anything but a whole number of at least ``least``."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_probability(name: str, value: object) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(value, float) or not 0 < value < 1:
        raise DataError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")
