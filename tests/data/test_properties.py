"""Any table, written in any way, reads back equal. Any bytes give a table or a DataError."""

import contextlib
import csv
import inspect

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdiag as bd
from bayesdiag.data.formula.design_matrix import Design
from bayesdiag.data.formula.parser import parse, parse_mixed
from bayesdiag.data.reshape.arrange import readings_of

from ..models.meta_analysis.tables import BASE, table
from ..tables_for_tests import ROOT, design, microaneurysms
from . import writers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
_LABELS = st.sampled_from(["Étude 1/2", "007", "NA", "<b>x</b>", "$a_b$", "a, b; c", 'a "b"', "P1"])


@st.composite
def tables(draw):
    size = draw(st.integers(1, 8))
    kinds = {
        "label": _LABELS,
        "TP": st.integers(0, 10**6),
        "dose": st.integers(-(10**5), 10**5).map(lambda n: (2 * n + 1) / 4),
        "gaps": st.sampled_from([np.nan, 1, 25]),
    }
    columns = {n: draw(st.lists(kind, min_size=size, max_size=size)) for n, kind in kinds.items()}
    return pd.DataFrame(columns)[draw(st.permutations(list(kinds)))]


def assert_equal(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_exact=True)
    assert [found[name].dtype.kind for name in ("TP", "dose")] == ["i", "f"]


def untidy(rows, draw):
    titles = draw(st.sampled_from([[], [["Table 1"]], [["Results, so far"], [], ["Draft"]]]))
    notes = draw(st.sampled_from([[], [["Note: typed in May"]], [[], ["Checked by the nurse"]]]))
    rows = [*titles, *rows[:2], *[[]] * draw(st.integers(0, 1)), *rows[2:], *notes]
    margin, pad = draw(st.integers(0, 2)), draw(st.booleans())
    return [[None] * margin + row + [None] * (4 - len(row)) * pad for row in rows]


@settings(max_examples=80)
@given(tables(), st.data())
def test_text_reads_back_equal(tmp_path_factory, expected, data):
    def any_of(*choices):
        return data.draw(st.sampled_from(choices))

    rows = writers.rows_of(expected.astype({"gaps": "Int64"}))
    path = writers.text(
        tmp_path_factory.getbasetemp() / "table.csv",
        untidy(rows, data.draw),
        any_of(",", ";", "\t", "|"),
        any_of(".", ","),
        any_of("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"),
        lineterminator=any_of("\n", "\r\n", "\r"),
        quoting=any_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    )
    assert_equal(bd.read_table(path), expected)


@pytest.mark.parametrize("suffix", [*writers.WORKBOOKS, *writers.DATASETS])
@settings(max_examples=4)
@given(tables(), st.data())
def test_other_formats_read_back_equal(tmp_path_factory, suffix, expected, data):
    path = tmp_path_factory.getbasetemp() / f"table{suffix}"
    if suffix in writers.DATASETS:
        writers.dataset(path, expected)
    else:
        writers.workbook(path, Data=untidy(writers.rows_of(expected), data.draw))
    assert_equal(bd.read_table(path), expected)


_VISITS = bd.read_table(ROOT / "models" / "chen-three-observers.csv")[:100]
_WIDE = design(15, 1, 2).pivot(index=["subject", "truth"], columns="reader", values="result")
MODELS = {
    "paired": (microaneurysms(), {}),
    "readers": (_WIDE.add_prefix("reader").reset_index().drop(columns="subject"), {}),
    "meta": (table(*BASE), {}),
    "meta_two_tests": (bd.read_table(ROOT / "models" / "two-markers-simulated.csv")[:8], {}),
    "mglmm": (_VISITS, {"outcomes": "score ~ x1 + (1 | subject)"}),
}


@pytest.mark.parametrize("name", MODELS)
def test_shuffling_rows_and_columns_does_not_change_a_fit(name):
    data, options = MODELS[name]
    mixed = data.sample(frac=1, random_state=1).sample(frac=1, axis=1, random_state=1)
    first, second = (
        bd.mle(getattr(bd.models, name)(each, **options), ci_kind="wald") for each in (data, mixed)
    )
    # Only the order of a sum differs, but the optimiser stops within its own tolerance.
    assert second.loglik == pytest.approx(first.loglik, abs=1e-4)
    for key, values in first.params.items():
        np.testing.assert_allclose(second.params[key], values, atol=1e-3)


_PIECES = [*',,,;\t|\n\n\n\r"" .#-', "1", "0", "007", "1.234", "1,5", "1e999", "9" * 400, "a", "TP"]
_PIECES += ["Total", "Note:", "sep=", "é", "²", "٣", "\0", "\nBEGIN DATA:\n", "truth,1,truth,1\n"]
_PIECES += ["subject,site,truth,result\n", "1,left,1,0\n", "2,3,4,5\n"]


@settings(max_examples=250)
@given(
    st.lists(st.sampled_from(_PIECES), max_size=40).map(lambda p: "".join(p).encode())
    | st.binary(max_size=60),
    st.fixed_dictionaries(
        {},
        optional={
            "decimal": st.sampled_from(".,"),
            "header_row": st.integers(1, 3),
            "last_row": st.integers(1, 6),
        },
    ),
)
def test_fuzzed_text_gives_a_table_or_a_data_error(tmp_path_factory, content, options):
    path = tmp_path_factory.getbasetemp() / "fuzzed"
    path.write_bytes(content)
    with contextlib.suppress(bd.DataError):
        assert not bd.read_table(path, **options).empty


@pytest.mark.parametrize("suffix", [*writers.WORKBOOKS, *writers.DATASETS])
def test_damaged_files_give_a_table_or_a_data_error(tmp_path, suffix):
    path, rng = writers.write(tmp_path / f"a{suffix}", table(*BASE)), np.random.default_rng(1)
    whole = np.frombuffer(path.read_bytes(), np.uint8)
    for _ in range(3):
        damaged = whole.copy()
        damaged[rng.integers(20, len(whole), 8)] = rng.integers(256, size=8)
        path.write_bytes(damaged.tobytes())
        with contextlib.suppress(bd.DataError):
            assert not bd.read_table(path).empty


_NAMES = "subject id eye site reader R1 R2 L1 n truth gold result score left right truth_L truth_R"
_CELLS = st.lists(st.sampled_from([0, 1, 1, 2, None, "left"]), min_size=4, max_size=4)
_FRAMES = st.dictionaries(st.sampled_from(_NAMES.split()), _CELLS, max_size=3)
# Tables that can be read, so that the fuzz reaches beyond the first check.
_SOUND = [
    dict.fromkeys(names.split(), (0, 1, 0, 1)) | {"id": (1, 2, 3, 4)}
    for names in ("truth R1 R2", "gold left right", "R1 R2", "truth eye reader score")
]


@settings(max_examples=120)
@given(st.sampled_from(_SOUND), _FRAMES, st.none() | _FRAMES, st.booleans(), st.booleans())
def test_fuzzed_layouts_give_readings_or_a_data_error(sound, noise, other, paired, named):
    columns, wide = sound | noise, ["R1", "R2"] if named else None
    reference = None if other is None else pd.DataFrame(_SOUND[1] | other)
    signature = inspect.signature(bd.models.paired if paired else bd.models.readers)
    options = {name: p.default for name, p in signature.parameters.items()}
    options |= {"wide": wide, "reference": reference}
    with contextlib.suppress(bd.DataError):
        assert len(readings_of(pd.DataFrame(columns), options, paired))


_WORDS = [*"xxxg++*:()),|-/[]=~`9", "**", "I(", "C(", "poly(", "bs(", "df=", "'a'", "'('", "(1|g)"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(_WORDS), max_size=9).map(" ".join))
def test_fuzzed_formulas_give_terms_or_a_data_error(terms):
    data = pd.DataFrame({"y": 0, "x": np.arange(1.0, 13), "g": list("abc") * 4})
    with contextlib.suppress(bd.DataError):
        assert Design(parse(f"y ~ {terms}", list(data)), data).terms
    with contextlib.suppress(bd.DataError):
        assert parse_mixed(f"y ~ {terms}", list(data)).group
