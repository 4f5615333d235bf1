"""Measures that both meta-analyses give."""

from ...core.model import Quantity
from ...numerics.types import Array


def per_thousand(rates: list[Array], label: str | None, prevalences: list[float]) -> list[Quantity]:
    """The expected 2 × 2 table of 1,000 people, from the false and true positive rates."""
    (false, true), rows = rates, []
    for prevalence in prevalences:
        parts = [label, f"prevalence={prevalence:g}" * (len(prevalences) > 1)]
        at, diseased = ", ".join(filter(None, parts)) or None, 1000 * prevalence
        for cell, share, size in (
            ("tp", true, diseased),
            ("fn", 1 - true, diseased),
            ("fp", false, 1000 - diseased),
            ("tn", 1 - false, 1000 - diseased),
        ):
            rows.append(Quantity(f"{cell}_per_1000", at, share * size, 0.0, size))
    return rows
