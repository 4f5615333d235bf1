"""Refuse a formula that would take hours or all the memory, before it is evaluated."""

import ast
import math
from collections.abc import Mapping

import pandas as pd

from ...errors import DataError
from .. import limits
from .parser import Formula

_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Pow)
# The functions that give several terms.
_BASES = ("poly", "bs", "cr")


def check_size(formula: Formula, frame: pd.DataFrame) -> None:
    """``frame`` holds the formula's variables under their aliases."""
    levels = frame.nunique().to_dict()
    widths = {name: max(1, levels[name] - 1) for name in frame.select_dtypes("category")}
    try:
        size = _count_terms(formula.tree(), widths, levels)
    except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else error
        raise formula.failure(f"{reason}.") from None
    if size > limits.TERMS:
        raise DataError(
            f"The formula {formula.source!r} expands to more terms than the limit of "
            f"{limits.TERMS:,}. Remove some interactions, or merge categories."
        )


def _count_terms(node: ast.expr, widths: Mapping[str, int], levels: Mapping[str, int]) -> int:
    """An upper bound on the number of terms.

    By alias, ``widths`` has each column's number of terms and ``levels`` its distinct values.
    With a and b terms on its two sides, ``+`` and ``-`` give a + b, ``:`` gives a b, ``*`` and
    ``/`` give a + b + a b, and the power n gives the sum of choose(a, k) for k = 1, ..., n.
    """
    if isinstance(node, ast.UnaryOp):
        return _count_terms(node.operand, widths, levels)
    if isinstance(node, ast.BinOp):
        left = _count_terms(node.left, widths, levels)
        if isinstance(node.op, ast.Pow):
            order = _degree(node.right)
            return sum(math.comb(left, k) for k in range(1, order + 1)) if left < 10**6 else left
        right = _count_terms(node.right, widths, levels)
        if isinstance(node.op, ast.MatMult):
            return max(left, 1) * max(right, 1)
        return left + right + (left * right if isinstance(node.op, ast.Mult | ast.Div) else 0)
    _check_arithmetic(node, is_operand=False)
    size = max([1, *(widths.get(name, 1) for name in _names(node))])
    for part in ast.walk(node):
        if isinstance(part, ast.Call) and _called(part) == "C":
            inner = part.args[0] if part.args else part
            n_levels = max(levels.get(name, 1) for name in _names(part))
            size = max(size, 2 if isinstance(inner, ast.Compare) else min(n_levels, 200))
        elif isinstance(part, ast.Call) and _called(part) in _BASES:
            sizes = [k.value for k in part.keywords if k.arg in ("df", "degree")]
            sizes += [a for a in part.args[1:] if not isinstance(a, ast.List | ast.Tuple)][:3]
            size = max(size, 1, *map(_degree, sizes))
    return size


def _names(node: ast.AST) -> list[str]:
    return [part.id for part in ast.walk(node) if isinstance(part, ast.Name)]


def _called(node: ast.Call) -> str:
    return node.func.id if isinstance(node.func, ast.Name) else ""


def _degree(node: ast.expr) -> int:
    node = node.operand if isinstance(node, ast.UnaryOp) else node
    value = node.value if isinstance(node, ast.Constant) else None
    if not isinstance(value, int | float) or value > limits.DEGREE:
        raise ValueError(f"a degree or power must be a plain number, up to {limits.DEGREE}")
    return math.ceil(value)


def _check_arithmetic(node: ast.AST, is_operand: bool) -> None:
    """Python's whole numbers, texts and lists grow without bound, as in 9 ** 9 ** 9."""
    if isinstance(node, ast.BinOp):
        if not isinstance(node.op, _ARITHMETIC):
            raise ValueError("arithmetic may use + - * / and ** only")
        if isinstance(node.op, ast.Pow) and not any(n.startswith("_c") for n in _names(node)):
            _degree(node.right)
            if not isinstance(node.left, ast.Constant):
                raise ValueError("a power must be of a column or a plain number")
        is_operand = True
    elif isinstance(node, ast.Compare) or (isinstance(node, ast.Call) and _called(node) != "I"):
        is_operand = False
    elif is_operand and (
        isinstance(node, ast.List | ast.Tuple)
        or (isinstance(node, ast.Constant) and isinstance(node.value, str))
        or (isinstance(node, ast.Name) and node.id.startswith("_s"))
    ):
        raise ValueError("arithmetic takes columns and numbers only")
    for child in ast.iter_child_nodes(node):
        _check_arithmetic(child, is_operand and child is not getattr(node, "slice", None))
