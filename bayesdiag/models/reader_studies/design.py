"""Planned tables of binary readings."""

from collections.abc import Mapping
from string import ascii_uppercase
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ...core.design import (
    Options,
    StudyDesign,
    are_names,
    check_apart,
    check_share,
    crossed,
    describe_units,
    resized_table,
)
from ...data import columns
from ...data.grouping import distinct
from ...data.names import quoted
from ...errors import DataError, check_choice, check_count

# The entries of a design that make a column, and its name.
_FACTORS = {"modalities": "modality", "pathologies": "pathology"}


class ReadersDesign(StudyDesign):
    """Every reader reads every site of every subject, in each modality and for each pathology.

    They also read it at each level of the ``within`` factors. With ``groups``, the design is a
    split plot: readers and subjects are dealt into groups, and read within their own. A
    ``standalone`` algorithm reads every subject, in the first modality only.

    A site takes its subject's truth with probability sqrt(truth_correlation), and otherwise draws
    one independently, so that the truths of two sites have that correlation.
    """

    defaults: ClassVar = {
        "subjects": 100,
        "readers": 2,
        "sites": 1,
        "modalities": None,
        "pathologies": None,
        "groups": None,
        "standalone": None,
        "prevalence": 0.5,
        "truth_correlation": 0.0,
        "within": {},
        "between": {},
        "covariates": [],
    }
    min_counts: ClassVar = {"subjects": 2, "readers": 1, "sites": 1}

    def checked(self, given: Mapping[str, Any]) -> Options:
        design = super().checked(given)
        check_share("prevalence", design["prevalence"])
        check_share("truth_correlation", design["truth_correlation"], closed=True)
        for entry, name in _FACTORS.items():
            if _levels(design, entry) and name in design.get("within", {}):
                raise DataError(f"The design gives {entry}, and {name} in within. Remove one.")
        check_choice("standalone of the design:", design.get("standalone"), [None, False, True])
        if design["groups"] is not None:
            check_count("groups", design["groups"], 1)
            if design["groups"] > min(design["readers"], design["subjects"]):
                raise DataError(
                    f"{design['groups']} groups need at least as many readers and subjects. These "
                    "count all the groups together, so raise them, or lower groups."
                )
        return design

    def options(self, design: Options, options: Options) -> Options:
        if coded := [n for n in ("positive", "threshold", "diseased") if options[n] is not None]:
            raise DataError(f"Simulated results and truths are 0 or 1. Leave out {coded[0]}.")
        several = [role for role in ("reader", "site") if design[f"{role}s"] > 1]
        options = options | {role: options[role] or role for role in several}
        if _levels(design, "pathologies"):
            options["pathology"] = options["pathology"] or "pathology"
        if design.get("standalone"):
            options["reader"] = options["reader"] or "reader"
            options["standalone"] = options["standalone"] or "algorithm"
        # Unless a formula is given, each modality and pathology has its own accuracy.
        if (factors := _factors(design, options)) and options["formula"] == "result ~ truth":
            terms = [quoted(name) for name in factors]
            truth = [] if options["truth"] is None else ["truth"]
            options["formula"] = f"result ~ {' * '.join(truth + terms)}"
        return options

    def table(self, design: Options, options: Options, rng: np.random.Generator) -> pd.DataFrame:
        roles = [(options[r], range(1, design[f"{r}s"] + 1)) for r in ("subject", "site", "reader")]
        table = crossed(*roles, *_factors(design, options).items(), *design["within"].items())
        table = _assigned(table, design, options)

        def codes(*roles: str) -> Any:
            named = [options[role] for role in roles if options.get(role) in table]
            return distinct(*(pd.factorize(table[name])[0] for name in named))[0]

        describe_units(table, design, codes("subject"), codes("subject"), rng)
        response = str(options["formula"]).partition("~")[0].strip().strip("`")
        check_apart([*table, response, *filter(None, [options["truth"]])])
        if options["truth"] is not None:
            whole, site = codes("subject", "pathology"), codes("subject", "pathology", "site")
            shared, separate = rng.random((2, len(table))) < design["prevalence"]
            follows = rng.random(len(table)) < np.sqrt(design["truth_correlation"])
            table[options["truth"]] = np.where(follows[site], shared[whole], separate[site]).astype(
                int
            )
        table[response] = np.arange(len(table)) % 2
        return table

    def resizable(self, model: Any) -> dict[str, str | None]:
        named = {f"{role}s": model.options[role] for role in ("subject", "reader")}
        return {name: column for name, column in named.items() if column is not None}

    def resized(self, model: Any, design: Options, rng: np.random.Generator) -> pd.DataFrame:
        """A standalone algorithm is not one of the readers, so it is kept once."""
        label, reader = model.options.get("standalone"), model.options["reader"]
        if label is None or "readers" not in design:
            return super().resized(model, design, rng)
        table = super().resized(model, {n: v for n, v in design.items() if n != "readers"}, rng)
        own = table[reader].map(columns.text) == columns.text(label)
        humans = resized_table(table[~own], reader, design["readers"], rng)
        # The readers' new numbers must not take the algorithm's label.
        names = humans[reader].map(columns.text)
        humans[reader] = names.mask(names == columns.text(label), "0")
        return pd.concat([humans, table[own]], ignore_index=True)


class PairedDesign(ReadersDesign):
    defaults: ClassVar = {
        name: value for name, value in ReadersDesign.defaults.items() if name != "standalone"
    } | {"readers": 1, "sites": 2}


def _levels(design: Options, entry: str) -> list[str]:
    """The names of the modalities or pathologies; none if there is only one."""
    given = design.get(entry)
    if given is None:
        return []
    if isinstance(given, int) and not isinstance(given, bool) and 1 <= given <= 26:
        return list(ascii_uppercase[:given]) if given > 1 else []
    if not are_names(given):
        raise DataError(
            f"{entry} must be a number from 1 to 26, or two or more different names, as in "
            f"['A', 'B'], not {given!r}."
        )
    return list(given)


def _factors(design: Options, options: Options) -> dict[str, list[str]]:
    """By column, the levels of the modalities and pathologies that the design has."""
    levels = {options.get(name) or name: _levels(design, entry) for entry, name in _FACTORS.items()}
    return {name: each for name, each in levels.items() if each}


def _assigned(table: pd.DataFrame, design: Options, options: Options) -> pd.DataFrame:
    """From the full design, the readings that are made: by each group, and by the algorithm."""
    reader, groups, parts = options["reader"], design["groups"] or 1, [table]
    if groups > 1:
        # Runs of subjects, since the between factors alternate.
        group = (table[options["subject"]] - 1) * groups // design["subjects"]
        parts = [table[(table[reader] - 1) % groups == group]]
    if design.get("standalone"):
        once = table[reader] == 1
        if modalities := _levels(design, "modalities"):
            once &= table["modality"] == modalities[0]
        parts.append(table[once].assign(**{reader: options["standalone"]}))
    return pd.concat(parts, ignore_index=True)
