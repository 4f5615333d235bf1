"""Invented extraction sheets, with the many names that reviewers give their columns."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import bayesdiag as bd
from bayesdiag.data.study_counts import ONE_TEST, Studies

from ...tables_for_tests import ROOT

CASES = ROOT / "tests" / "cases" / "reviews"
RECURS = "several rows"
AUTHORS = ["Ames", "Bose", "Cruz", "de Wit", "Éluard", "Fox", "Gao", "Holm", "Ito", "Jung"]
AUTHORS += ["Kaya", "Lee", "Moss", "Ng", "O'Neil", "Park"]
STUDY = ["study", "Study ID", "studylab", "Author", "Article First Author", "Paper", "Reference"]
STUDY += ["Identifier", "ID", "Source", "Studie", "文献", "V1", "Included trial (name)"]
ARM = ["test", "Index test", "cutoff", "Cut-off (ng/mL)", "Subgroup", "Who", "V2", "検査", "Brand"]
COUNTS = [ONE_TEST, ("tpos", "fneg", "tneg", "fpos")]
COUNTS.append(("True positives", "False negatives", "True negatives", "False positives"))


def case(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return bd.read_table(CASES / name)


def studies(data, formula="~ 1", study=None, **options):
    return Studies(
        case(data) if isinstance(data, str) else data, ONE_TEST, study, formula, **options
    )


class Sheet(NamedTuple):
    table: pd.DataFrame
    study: str
    arm: str
    studies: int


def _counts(rng, sizes):
    # Enough variation that a fit ends inside its bounds, and so has no warning of its own.
    hits = rng.binomial(sizes, expit(rng.normal(1.2, 0.7, sizes.shape)))
    cells = np.stack([hits, sizes - hits], axis=2).reshape(-1, 4)
    return dict(zip(COUNTS[rng.integers(len(COUNTS))], cells.T, strict=True))


def _shuffled(rng, table):
    table = table[rng.permutation(table.columns)]
    return table.sample(frac=1, random_state=rng) if rng.random() < 0.5 else table


def recurring(seed):
    """Some studies have a row for each of several tests, cut-offs or subgroups."""
    rng = np.random.default_rng(seed)
    n, kind = int(rng.integers(8, 17)), rng.choice(["tests", "cut-offs", "subgroups"])
    several = rng.permutation(n) < rng.integers(2, n + 1)
    study = np.repeat(np.arange(n), np.where(several, rng.integers(2, 4, n), 1))
    level = np.concatenate([rng.permutation(3)[:k] for k in np.bincount(study)])
    levels = {"tests": ["CT", "MRI", "PET"], "cut-offs": [5, 7.5, 10]}.get(kind, ["All", "F", "M"])
    sizes = rng.integers(60, 400, (len(study), 2))
    labels = [
        [f"{author} {rng.integers(1995, 2024)}" for author in AUTHORS],
        AUTHORS,
        [f"S{i}" for i in range(n)],
        np.arange(n) + 1,
    ][rng.integers(4)]
    name, arm = str(rng.choice(STUDY)), str(rng.choice(ARM))
    table = pd.DataFrame({name: np.array(labels)[study], arm: np.array(levels)[level]})
    table = table.assign(**_counts(rng, sizes if kind == "subgroups" else sizes[study]))
    if rng.random() < 0.5:
        table["Setting"] = rng.choice(["clinic", "ward"], n)[study]
    if rng.random() < 0.3:
        table["No."] = np.arange(len(table)) + 1
    return Sheet(_shuffled(rng, table), name, arm, n)


def one_authors_studies(seed):
    """Every row is a study, and some share an author."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(14, 24))
    apart = {
        "Year": 1995 + rng.permutation(n),
        "Publication year": 1995 + rng.permutation(n),
        "DOI": [f"10.1000/x{i}" for i in rng.permutation(n)],
        "PMID": 10**7 + rng.permutation(n),
        "Identifier": [f"R-{i}" for i in rng.permutation(n)],
        "Study ID": np.arange(n) + 1,
    }
    name = str(rng.choice(["Author", "authors", "First author", "Article First Author"]))
    column = str(rng.choice(list(apart)))
    table = pd.DataFrame({name: rng.choice(AUTHORS[: n // 2], n), column: apart[column]})
    table[str(rng.choice(ARM))] = rng.choice(["a", "b"], n)
    table = table.assign(**_counts(rng, rng.integers(60, 400, (n, 2))))
    return Sheet(_shuffled(rng, table), name, column, n)
