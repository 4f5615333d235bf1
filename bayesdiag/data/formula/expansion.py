"""Refuse a formula that would take hours or all the memory, before it is evaluated."""

import ast
import math
import re
from collections.abc import Mapping

from ...errors import DataError
from .. import limits

_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Pow)
# The functions that give several terms.
_BASES = ("poly", "bs", "cr")


def check_size(
    source: str, terms: str, widths: Mapping[str, int], levels: Mapping[str, int]
) -> None:
    """By alias, ``widths`` has each column's number of terms and ``levels`` its distinct values."""
    # Python's @ has the place of a formula's colon.
    python = re.sub(r"""("[^"]*"|'[^']*'|\[[^\]]*\])|:""", lambda m: m[1] or "@", terms)
    try:
        tree = ast.parse(python.replace("^", "**").strip(), mode="eval")
        size = _terms(tree.body, widths, levels)
    except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else error
        raise DataError(
            f"Cannot evaluate the formula {source!r}: {reason}. Correct the formula."
        ) from None
    if size > limits.TERMS:
        raise DataError(
            f"The formula {source!r} expands to more terms than the limit of {limits.TERMS:,}. "
            "Remove some interactions, or merge categories."
        )


def _terms(node: ast.expr, widths: Mapping[str, int], levels: Mapping[str, int]) -> int:
    """At least the number of terms."""
    if isinstance(node, ast.UnaryOp):
        return _terms(node.operand, widths, levels)
    if isinstance(node, ast.BinOp):
        left = _terms(node.left, widths, levels)
        if isinstance(node.op, ast.Pow):
            order = _small(node.right)
            return sum(math.comb(left, k) for k in range(1, order + 1)) if left < 10**6 else left
        right = _terms(node.right, widths, levels)
        if isinstance(node.op, ast.MatMult):
            return max(left, 1) * max(right, 1)
        return left + right + left * right * isinstance(node.op, ast.Mult | ast.Div)
    if isinstance(node, ast.Constant):
        return 1
    _check_arithmetic(node, plain=False)
    size = 1
    for part in ast.walk(node):
        if isinstance(part, ast.Name):
            size = max(size, widths.get(part.id, 1))
        elif isinstance(part, ast.Call) and _called(part) == "C":
            names = (n.id for n in ast.walk(part) if isinstance(n, ast.Name))
            inner = part.args[0] if part.args else part
            coded = 2 if isinstance(inner, ast.Compare) else max(levels.get(n, 1) for n in names)
            size = max(size, min(coded, 200))
        elif isinstance(part, ast.Call) and _called(part) in _BASES:
            sizes = [k.value for k in part.keywords if k.arg in ("df", "degree")]
            sizes += [a for a in part.args[1:] if not isinstance(a, ast.List | ast.Tuple)][:3]
            size = max(size, 1, *map(_small, sizes))
    return size


def _called(node: ast.Call) -> str:
    return node.func.id if isinstance(node.func, ast.Name) else ""


def _small(node: ast.expr) -> int:
    node = node.operand if isinstance(node, ast.UnaryOp) else node
    value = node.value if isinstance(node, ast.Constant) else None
    if not isinstance(value, int | float) or value > limits.DEGREE:
        raise ValueError(f"a degree or power must be a plain number, up to {limits.DEGREE}")
    return math.ceil(value)


def _has_column(node: ast.AST) -> bool:
    return any(isinstance(n, ast.Name) and re.fullmatch(r"_c\d+_", n.id) for n in ast.walk(node))


def _check_arithmetic(node: ast.AST, plain: bool) -> None:
    """Python's whole numbers, texts and lists grow without bound, as in 9 ** 9 ** 9."""
    if isinstance(node, ast.BinOp):
        if not isinstance(node.op, _ARITHMETIC):
            raise ValueError("arithmetic may use + - * / and ** only")
        if isinstance(node.op, ast.Pow) and not _has_column(node):
            _small(node.right)
            if not isinstance(node.left, ast.Constant):
                raise ValueError("a power must be of a column or a plain number")
        plain = True
    elif isinstance(node, ast.Compare) or (isinstance(node, ast.Call) and _called(node) != "I"):
        plain = False
    elif plain and (
        isinstance(node, ast.List | ast.Tuple)
        or (isinstance(node, ast.Constant) and isinstance(node.value, str))
        or (isinstance(node, ast.Name) and node.id.startswith("_s"))
    ):
        raise ValueError("arithmetic takes columns and numbers only")
    for child in ast.iter_child_nodes(node):
        _check_arithmetic(child, plain and child is not getattr(node, "slice", None))
