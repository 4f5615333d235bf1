"""The manual's formulas convert to MathML, and bad LaTeX is refused."""

import re

import pytest

import bayesdiag as bd
from docs.theme.hooks import mathml

from ..tables_for_tests import ROOT
from .test_manual import blocks, pages_with


@pytest.mark.parametrize("page", pages_with("math"))
def test_every_formula_converts(page):
    for latex in blocks(page, "math"):
        assert mathml(latex).startswith("<math")


@pytest.mark.parametrize(
    "latex",
    [
        r"\sigam",
        r"\frac{a}",
        r"x_{i",
        r"x_i}",
        r"x_",
        r"\left( a",
        r"a &= b",
        r"\begin{aligned} a \end{aligned}",
        r"\begin{align*} a &= b",
    ],
)
def test_bad_latex_is_refused(latex):
    with pytest.raises(ValueError, match=re.escape(latex)):
        mathml(latex)


@pytest.mark.parametrize("factory", bd.models.__all__)
def test_a_models_page_has_its_parts_in_order(factory):
    text = (ROOT / "docs" / f"{factory.replace('_', '-')}.md").read_text("utf-8")
    parts = ["?**", "## The table", "## An example", "<!-- output", "## The model", "```math"]
    places = [text.index(part) for part in [*parts, "## References"]]
    assert places == sorted(places)
