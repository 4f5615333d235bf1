"""What the reviews that are written as graphs share: binomial counts, and normal effects."""

from collections.abc import Callable
from functools import partial
from typing import Any


def _call(load: Callable[[], Any], name: str, *arguments: Any) -> Any:
    return getattr(load(), name)(*arguments)


def on_first_use(load: Callable[[], Any]) -> dict[str, Any]:
    """An entry's tables, figures and text, from a module that the commands' help must not load."""
    return {name: partial(_call, load, name) for name in ("tables", "figures", "text")}
