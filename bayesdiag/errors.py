"""The one exception for bad input, and helpers that word its messages."""

import difflib
from collections.abc import Iterable


class DataError(ValueError):
    """A table, option or file cannot be used. The message says why, and what to do.

    It is a ``ValueError``, and takes the message as its one argument.

    Examples
    --------
    >>> try:
    ...     bd.read_table("models/thrombosis.csv", header_row=0)
    ... except bd.DataError as error:
    ...     print(error)
    header_row must be a whole number of at least 1, not 0.
    """


def listed(items: Iterable[object], max_items: int = 6, quote: bool = True) -> str:
    """Join the first few items for a message, and count the rest."""
    words = [repr(str(item)) if quote else str(item) for item in items]
    rest = f" and {len(words) - max_items} more" if len(words) > max_items else ""
    return ", ".join(words[:max_items]) + rest


def suggestion(name: object, valid: Iterable[object]) -> str:
    """Offer the valid name nearest to a mistyped one, if any is near."""
    names = {str(item).casefold(): str(item) for item in valid}
    close = difflib.get_close_matches(str(name).casefold(), names, n=1)
    return f" Did you mean {names[close[0]]!r}?" if close else ""


def check_choice(what: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value that is not among the choices."""
    choices = list(choices)
    if not any(value is c or (isinstance(value, str) and value == c) for c in choices):
        valid = listed(map(repr, choices), max_items=30, quote=False)
        hint = suggestion(value, choices)
        raise DataError(f"Unknown {what} {value!r}. Use one of {valid}.{hint}")


def check_count(name: str, value: object, minimum: int) -> None:
    """Refuse anything but a whole number of at least ``minimum``."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < minimum:
        raise DataError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def check_probability(name: str, value: object) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(value, float) or not 0 < value < 1:
        raise DataError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")


def check_margin(margin: object) -> None:
    """Refuse a margin of non-inferiority that no difference of two rates could be tested by."""
    if not isinstance(margin, float) or not 0 < margin < 1:
        raise DataError(
            f"margin must lie between 0 and 1, such as 0.05 for 5 points in 100, not {margin!r}."
        )
