import numpy as np
import pandas as pd
import pytest

import bayesdiag as bd
from bayesdiag.data.formula.design_matrix import Design
from bayesdiag.data.formula.parser import parse

AGE = np.array([30.0, 41.0, 52.0, 47.0, 66.0, 58.0])
DATA = pd.DataFrame(
    {"y": 0, "Age (years)": AGE, "class": list("ababab"), "I": AGE % 7, "n": [1, 1, 2, 2, 3, 3]}
)


def terms(formula, data=DATA):
    design = Design(parse(formula, list(data.columns)), data)
    return pd.DataFrame(design.matrix[design.row], columns=design.terms)


def test_awkward_names_are_usable():
    matrix = terms("y ~ `Age (years)` + class + I + I(I ** 2)")
    assert list(matrix)[:4] == ["Intercept", "Age (years)", "class[T.b]", "I"]
    np.testing.assert_allclose(
        matrix, np.column_stack([AGE**0, AGE, [0, 1] * 3, AGE % 7, (AGE % 7) ** 2])
    )


def test_functions_and_reference_levels():
    matrix = terms("y ~ 0 + log(`Age (years)`):I")
    np.testing.assert_allclose(matrix.iloc[:, 0], np.log(AGE) * (AGE % 7))
    assert terms("y ~ C(n)").iloc[:, 2].tolist() == [0, 0, 0, 0, 1, 1]
    assert terms("y ~ C(class, Treatment('b'))").iloc[:, 1].tolist() == [1, 0] * 3


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ n + (1 | class)", "adds its own random effects"),
        ("y ~ clas", "Did you mean 'class'"),
        ("y ~ Age (years)", "backticks"),
        ("~ n", "must be the result's column"),
        ("y ~ n + I(2 * n)", "follows from the terms before it"),
        ("y ~ log(n - 1)", "not a finite number in rows 0, 1"),
        ("y ~ n +", "Cannot evaluate"),
        ("y ~ '('", "Cannot evaluate"),
        ("y ~ I(print(1))", "may call only"),
        ("y ~ I(n.max())", "may call only"),
        ("y ~ I(log(n).T)", "cannot hold '.'"),
        ("y ~ {n + 1}", "cannot hold '{'"),
        ("y ~ I(f'{n}')", "uses 'f'"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(bd.DataError, match=message):
        terms(formula)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (None, "blank in row 2"),
        ("n/a", "not in row 2"),
        ("<5", "not in row 2"),
        ("1,5", "decimal point"),
    ],
)
def test_a_spoiled_number_does_not_become_a_category(cell, message):
    with pytest.raises(bd.DataError, match=message):
        terms("y ~ x", DATA.assign(x=["1", "2.5", cell, "4", "1", "2.5"]))


@pytest.mark.parametrize(
    "attempt",
    [
        "I(__import__('os').mkdir('{}'))",
        "I(open('{}', 'w'))",
        "I(n.to_csv('{}'))",
        "I(n + 0 * len(open('{}', 'w').name))",
        "C(class, (lambda: open('{}', 'w'))())",
        "I([open('{}', 'w') for n in n])",
        "`open('{}', 'w')`",
        "I(class == \")\") + I(class == \"+open('{}','w')+(\")",
    ],
)
def test_a_formula_cannot_import_or_open(tmp_path, attempt):
    with pytest.raises(bd.DataError):
        terms("y ~ " + attempt.format(tmp_path / "made"))
    assert not list(tmp_path.iterdir())


def test_a_quoted_level_may_hold_any_sign():
    data = DATA.assign(arm=["1) old", "`new` (b"] * 3)
    matrix = terms("y ~ C(arm, Treatment('`new` (b'))", data)
    assert list(matrix)[1] == "C(arm, Treatment('`new` (b'))[T.1) old]"
    assert matrix.iloc[:, 1].tolist() == [1, 0] * 3


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ I(n * 9 ** 9 ** 9)", "plain number, up to 100"),
        ("y ~ I(n * ((9 ** 99) ** 99) ** 99)", "of a column or a plain number"),
        ("y ~ I(n * (1 << 9999999999))", "arithmetic may use"),
        ("y ~ I(I([1]) * 9999999999)", "columns and numbers only"),
        ("y ~ I('(' * 9999999999)", "columns and numbers only"),
        ("y ~ poly(n, 9999999999)", "up to 100"),
        ("y ~ bs(n, df=10 ** 9)", "up to 100"),
        ("y ~ " + " * ".join(f"I(n + {i})" for i in range(30)), "limit of 5,000"),
        ("y ~ n" + " + n" * 2000, "limit is 5,000"),
    ],
    ids=lambda text: text[:30],
)
def test_a_formula_cannot_take_all_the_time_or_memory(formula, message):
    with pytest.raises(bd.DataError, match=message):
        terms(formula)
