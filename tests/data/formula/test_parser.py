"""Formulas are built from parts whose meaning is known, and must be read back as those parts."""

import contextlib
import random

import numpy as np
import pandas as pd
import pytest

import bayesdiag as bd
from bayesdiag.data.formula.design_matrix import Design, evaluate_offset
from bayesdiag.data.formula.parser import mentioned, parse_mixed, tokenize

# Each holds what could be taken for a keyword, a function, an alias or a formula's sign.
NAMES = ["x", "lambda", "offset", "log", "a.b", "é", "_c0_", "Age (years", "a|b", "a ~ b", "it's"]
DATA = pd.DataFrame(np.random.default_rng(0).uniform(1, 5, (12, len(NAMES))), columns=NAMES)
TERMS = {
    "{}": lambda x: x,
    "log({})": np.log,
    "I({} ** 2)": np.square,
    "sqrt(abs(I({} - 3)))": lambda x: np.sqrt(np.abs(x - 3)),
}


def spell(name, rng):
    return name if name.isidentifier() and rng.random() < 0.5 else f"`{name}`"


def random_formula(rng):
    """The text, the five columns in their roles, and the values of the three terms."""
    names = rng.sample(NAMES, 5)
    response, group, *variables = (spell(name, rng) for name in names)
    forms = rng.choices(list(TERMS), k=3)
    fixed, offset, slope = map(str.format, forms, variables)
    parts = rng.sample([fixed, f"offset({offset})", f"(1 + {slope}|{group})"], 3)
    source = f"log2({response} + .5) ~ {rng.choice(['+', ' + ']).join(parts)}"
    values = [TERMS[form](DATA[name]) for form, name in zip(forms, names[2:], strict=True)]
    return source, names, values


@pytest.mark.parametrize("seed", range(40))
def test_a_mixed_formula_is_read_as_the_parts_that_made_it(seed):
    source, names, (fixed, offset, slope) = random_formula(random.Random(seed))
    formula = parse_mixed(source, NAMES)
    assert [formula.response.column, formula.group] == names[:2]
    assert (formula.response.base, formula.response.shift) == (2, 0.5)
    assert sorted(mentioned(source)) == sorted(formula.columns) == sorted(names)
    np.testing.assert_array_equal(evaluate_offset(formula.offsets[0], DATA), offset)
    for part, values in ((formula.fixed, fixed), (formula.random, slope)):
        design = Design(part, DATA)
        np.testing.assert_array_equal(design.matrix[design.row].T, [np.ones(len(DATA)), values])


def test_a_damaged_formula_loses_no_text_and_raises_only_a_data_error():
    rng = random.Random(0)
    for _ in range(2000):
        source = random_formula(rng)[0]
        i = rng.randrange(len(source))
        source = source[:i] + rng.choice(["", *"()[]|~+*=`'\".\\"]) + source[i + 1 :]
        kept = "".join(token.text for token in tokenize(source))
        assert kept.replace(" ", "") == source.replace(" ", "")
        with contextlib.suppress(bd.DataError):
            assert set(parse_mixed(source, NAMES).columns) <= set(NAMES)
