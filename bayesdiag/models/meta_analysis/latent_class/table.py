"""A review's table, with the reference standard of each study."""

from typing import Any

import numpy as np
import pandas as pd

from ....data import columns, names
from ....data.columns import Labels
from ....data.study_counts import ONE_TEST, Studies
from ....errors import DataError, listed

# As ``names.plain`` gives them. The first is MetaBayesDTA's reference.cat.
REFERENCE_NAMES = ("referencecat", "reference", "referencetest", "referencestandard", "ref")
# The index test's result, and then the reference's.
_CELLS = {"TP": "y11", "FN": "y01", "FP": "y10", "TN": "y00"}


def read_review(data: pd.DataFrame, options: dict[str, Any]) -> tuple[Studies, Labels]:
    """Settles ``reference_test`` and ``columns`` in ``options``."""
    table = names.Table(data)
    plain = {names.plain(name): name for name in table.data.columns}
    if options["columns"] is None and set(_CELLS.values()) <= set(plain):
        options["columns"] = {cell: plain[name] for cell, name in _CELLS.items()}
    given = {name: options[name] for name in ("study", "incomplete", "columns")}
    studies = Studies(data, ONE_TEST, **given)
    # Here the reference does not say who is diseased.
    studies.notes[:] = [
        n.replace(" diseased and ", " reference-positive and ") for n in studies.notes
    ]
    kept = studies.table[studies.present]
    if (blank := kept[studies.columns].isna().any(axis=1).to_numpy()).any():
        raise DataError(
            f"Only some counts are given for {listed(np.array(studies.labels)[blank])}, but this "
            "model needs all four. Complete them, or remove those studies."
        )
    if (empty := (studies.counts.sum(axis=2) == 0).any(axis=1)).any():
        studies.warnings.append(
            "The reference is always positive, or always negative, in "
            f"{listed(np.array(studies.labels)[empty])}. If a study chose its subjects by the "
            "reference's result, this model does not suit it: remove it."
        )
    name = options["reference_test"]
    if name is None:
        usual = next((plain[each] for each in REFERENCE_NAMES if each in plain), None)
        return studies, _guessed(studies, options, usual)
    options["reference_test"] = name = names.find(name, list(kept.columns)) or name
    return studies, _references(studies, columns.column(kept, name, "reference_test="))


def _guessed(studies: Studies, options: dict[str, Any], name: Any) -> Labels:
    """A column called reference may instead hold each study's citation."""
    one = Labels(np.zeros(len(studies.counts), np.int64), [""])
    if name is None or name not in studies.table or name == options["study"]:
        studies.notes.append("All studies share one reference. If not, give reference_test=.")
        return one
    values = columns.column(studies.table[studies.present], name, "reference_test=")
    if values.is_unique and names.plain(name) != REFERENCE_NAMES[0]:
        studies.notes.append(
            f"All studies share one reference. If column {name!r} names each one's, give "
            f"reference_test={name!r}."
        )
        return one
    options["reference_test"] = name
    return _references(studies, values)


def _references(studies: Studies, values: pd.Series) -> Labels:
    references = columns.labels(values)
    studies.warnings += columns.lookalikes(values.name, references)
    sizes = zip(references.names, np.bincount(references.codes), strict=True)
    each = listed((f"{name} ({size})" for name, size in sizes), 12, quote=False)
    studies.notes.append(f"Column {values.name!r} gives each study's reference: {each}.")
    return references
