"""Studies with several rows."""

import numpy as np
import pandas as pd
import pytest

import bayesdiag as bd
from bayesdiag.data.study_counts import TWO_TESTS, Studies

from ...models.meta_analysis.tables import BASE, markers, table
from ...tables_for_tests import shared
from .sheets import RECURS, case, one_authors_studies, recurring, studies


@pytest.mark.parametrize(
    ("name", "people", "advice"),
    [
        (
            "thresholds-studylab.csv",
            (3, 120, 240),
            ['"cutoff == 10"', "--by cutoff", "~ C(cutoff)"],
        ),
        ("identifier.csv", (5, 260, 1034), ["\"Subgroup == 'Overall'\"", "--by Subgroup"]),
        ("paired-tests.csv", (6, 600, 1200), ["--where \"test == 'old'\"", "'~ test'"]),
    ],
)
def test_studies_and_people_count_once_and_the_first_warning_says_what_to_do(name, people, advice):
    read = studies(name)
    assert read.people() == people
    assert read.notes[0].startswith(f"{people[0]} studies of ")
    assert "as if independent: see the warning" in read.notes[1]
    assert ("at least" in read.notes[0]) == (name == "identifier.csv")
    assert [words for words in advice if words not in read.warnings[0]] == []


def test_generated_sheets_warn_and_their_saved_columns_give_the_same_studies():
    for seed in range(40):
        sheet = recurring(seed)
        read = studies(sheet.table)
        assert f"told apart by column {sheet.arm!r}." in read.warnings[0], seed
        assert len(read.study) == sheet.studies, seed
        again = studies(read.table[read.used])
        assert (again.study.codes == read.study.codes).all(), seed
        assert again.labels == read.labels, seed


def test_one_authors_studies_raise_no_alarm():
    for seed in range(30):
        sheet = one_authors_studies(seed)
        read = studies(sheet.table)
        for each in (read, studies(read.table[read.used])):
            assert (each.warnings, len(each.study)) == ([], sheet.studies), seed


def test_a_model_that_links_the_rows_needs_no_warning_unless_a_test_is_repeated():
    data = case("paired-tests.csv")
    read = studies(data, "~ test", linked=True)
    assert (read.recurring, read.warnings) == (["test"], [])
    assert read.study.codes.tolist() == np.repeat(range(6), 2).tolist()
    assert read.people(data["test"].eq("new").to_numpy() & (data.index < 4)) == (2, 200, 400)
    assert "within_study" in studies(data, "~ test").warnings[0]
    again = pd.concat([data, data[:1].assign(TP=70, FN=30)], ignore_index=True)
    (warning,) = studies(again, "~ test", linked=True).warnings
    assert "in rows 0 (study 'S1'), 12 (study 'S1')" in warning
    (warning,) = studies(again.assign(cutoff=[1] * 12 + [2]), "~ test", linked=True).warnings
    assert "for one 'test' ('S1'), told apart by column 'cutoff'" in warning


def test_a_factor_of_whole_studies_or_a_number_links_nothing():
    data = case("thresholds-studylab.csv").assign(setting=list("aaaabbbbaaaa"))
    for formula in ("~ setting", "~ cutoff"):
        read = studies(data, formula, linked=True)
        assert read.recurring == []
        assert "column 'cutoff'" in read.warnings[0]


def test_every_column_that_is_needed_is_named_and_no_other():
    data = pd.concat([case("paired-tests.csv").assign(dose=d) for d in (1, 2)], ignore_index=True)
    data["TP"] += data["dose"]
    warning = studies(data.assign(PPV=np.arange(24))).warnings[0]
    assert "columns 'test', 'dose'" in warning
    assert "test == 'old' and dose == 1" in warning


@pytest.mark.parametrize("number", ["ID", "Study ID", "Record no."])
def test_a_column_that_numbers_the_rows_hides_nothing(number):
    data = case("paired-tests.csv").rename(columns={"study": "author"})
    read = studies(data.assign(**{number: range(1, 13)}))
    assert len(read.study) == 6
    assert "column 'test'" in read.warnings[0]


def test_a_blank_year_or_identifier_parts_nothing():
    data = case("paired-tests.csv")
    for name in ("year", "Identifier"):
        gaps = np.where(data["test"] == "old", 2001 + data.index, np.nan)
        assert len(studies(data.assign(**{name: gaps})).study) == 6


def test_years_part_an_authors_studies_but_not_a_studys_tests():
    data = case("paired-tests.csv").assign(study="Smith", year=np.repeat(range(2001, 2007), 2))
    read = studies(data, "~ test", linked=True)
    assert read.study.names == [f"Smith {year}" for year in range(2001, 2007)]
    assert read.warnings == []


def test_slips_of_case_and_spacing_do_not_make_a_new_study():
    names = ["Lee 2001", "lee  2001.", "Lee (2001)", "1.1", "11"]
    assert studies(table(*BASE, study=names)).study.codes.tolist() == [0, 0, 0, 1, 2]


def test_rows_with_no_name_or_a_lettered_one_are_pointed_out():
    data = case("paired-tests.csv")
    unnamed = data.assign(study=data["study"].where(data["test"] == "old"))
    assert "is blank in rows 1 " in studies(unnamed).warnings[0]
    unnamed = case("thresholds-studylab.csv").drop(columns="studylab")
    assert "12 rows have the same numbers" in studies(unnamed).warnings[0]
    names = ["Lee 2001a", "Lee 2001 (MRI)", "Wu 2001a", "Wu 2001b", "Ito 2003"]
    (warning,) = studies(table(BASE[0], (16, 9, 4, 31), *BASE[2:], study=names)).warnings
    assert "rows 0 (study 'Lee 2001a'), 1 (study 'Lee 2001 (MRI)'), but" in warning


def test_covariates_are_not_taken_for_studies():
    data = table(*BASE, (30, 2, 5, 50)).drop(columns="study")
    data = data.assign(kind=list("ababab"), dose=[40, 40, 52, 61, 70, 75], country=list("xxyyzz"))
    read = studies(data, "~ kind", linked=True)
    assert (len(read.study), read.recurring, read.warnings) == (6, [], [])
    guessed = studies(data.rename(columns={"country": "V1"}), "~ kind", linked=True)
    assert "'V1' is taken to name the studies, as a guess" in guessed.warnings[-1]


def test_two_tests_tables_are_checked_too():
    data = markers()[:8].assign(study=list("AABBCDEF"), trimester=[1, 2] * 4)
    warning = Studies(data, TWO_TESTS, None).warnings[0]
    assert "--by trimester" in warning
    assert "formula" not in warning


@pytest.mark.parametrize(
    ("name", "count", "column"),
    [
        ("arthritis", 22, "test"),
        ("cervical_screening", 17, "test"),
        ("feno", 29, "threshold"),
        ("lag_ct_mri", 44, None),
        ("rheumatoid_factor", 50, None),
    ],
)
def test_published_reviews(name, count, column):
    read = studies(bd.read_table(shared(f"{name}.csv")))
    assert len(read.study) == count
    assert [RECURS in w and repr(column) in w for w in read.warnings] == ([True] if column else [])
