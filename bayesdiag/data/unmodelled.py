"""Structure that a table of readings shows, and that the formula and options pass over."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from ..numerics.types import Array
from . import columns, names
from .columns import Labels
from .grouping import distinct

_MODALITY = "(modality|modalities|treatment|trt|scanner|device)(id|no|name|type)?"
_ALGORITHM = re.compile(
    r"(?i)(?<![a-z])(cad[ex]?|algo(rithm)?|cnn|model|software|machine|computer|standalone)(?![a-z])"
    r"|(?<![a-z])(?-i:AI|ai)(?![a-z])"
)


def modality_columns(table: pd.DataFrame) -> dict[str, Labels]:
    """The columns that are named like a modality, and hold more than one."""
    alike = names.matching(table.columns.drop_duplicates(keep=False), _MODALITY)
    levels = {name: columns.factorize(table[name]) for name in alike}
    return {name: each for name, each in levels.items() if len(each) > 1}


def formula_with(formula: str, name: str, levels: Labels) -> str:
    """The formula with every term crossed with a factor."""
    response, _, terms = (part.strip() for part in formula.partition("~"))
    factor = names.quoted(name)
    if len(levels) > 2 and all(columns.NUMBER.fullmatch(level) for level in levels.names):
        factor = f"C({factor})"
    return f"{response} ~ {terms if terms.isidentifier() else f'({terms})'} * {factor}"


def pooled_modalities(table: pd.DataFrame, formula: str, used: Collection[str]) -> list[str]:
    return [
        f"Column {name!r} is not in the formula, so its {len(levels)} levels are pooled as one "
        f"test. To tell them apart and compare them, write {formula_with(formula, name, levels)!r}."
        for name, levels in modality_columns(table).items()
        if name not in used
    ]


def sites_not_shared(site: Array, standalone: Array) -> list[str]:
    """Sites that the algorithm read and no reader did, or the reverse."""
    if not standalone.any():
        return []
    its, theirs = set(site[standalone]), set(site[~standalone])
    if its == theirs:
        return []
    return [
        f"The algorithm has no result for {len(theirs - its):,} of the readers' {len(theirs):,} "
        f"sites, and they have none for {len(its - theirs):,} of its {len(its):,}. If those are "
        "easier or harder than the rest, as ungradable images are, the comparison is biased. Give "
        "them the result that they would get in practice, or keep only the sites that both read."
    ]


def suspected_algorithm(reader: Labels, modalities: Collection[Labels]) -> str | None:
    """A reader who is named like a program, or who alone reads a modality and reads no other."""
    suspects = {name for name in reader.names if _ALGORITHM.search(name)}
    for modality in modalities:
        pairs = distinct(reader.codes, modality.codes)[1]
        who, level = reader.codes[pairs], modality.codes[pairs] + 1
        alone = (np.bincount(who)[who] == 1) & (np.bincount(level)[level] == 1)
        if alone.sum() == 1 and len(reader) > 2:
            suspects.add(reader.names[who[alone][0]])
    return min(suspects) if 0 < len(suspects) < len(reader) else None


def algorithm_among_readers(reader: Labels, modalities: Collection[Labels]) -> list[str]:
    if (name := suspected_algorithm(reader, modalities)) is None:
        return []
    return [
        f"The reader {name!r} may be an algorithm. As one of the readers, its accuracy is drawn "
        "towards theirs, and its interval allows for other readers in its place. If it is an "
        f"algorithm, give standalone={name!r}."
    ]
