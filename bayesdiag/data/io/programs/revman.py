"""RevMan 5's file of a review (.rm5): each test's counts, and the judgements of quality."""

import re
from typing import NoReturn, TypeVar
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np
import pandas as pd

from ....errors import DataError, listed
from ... import columns, limits
from .. import cells
from ..encodings import decode
from ..grid import Grid

Key = TypeVar("Key")
_COUNTS = ("TP", "FP", "FN", "TN")
# Most of a file is the review's text, which is not kept in memory.
_READ = ("STUDY", "TESTS", "QUALITY_ITEMS", "COVARIATES")
_MAX_DEPTH = 200
# RevMan stores the favourable answer as YES.
_JUDGEMENTS = {"YES": "low", "NO": "high", "UNKNOWN": "unclear"}
_JUDGEMENTS |= {word.upper(): word for word in _JUDGEMENTS.values()}
_APPLICABILITY = re.compile(r"\bconcerns?\b|applicability", re.IGNORECASE)
_BIAS = re.compile(r"introduced bias", re.IGNORECASE)


def is_review(raw: bytes) -> bool:
    # Without its zero bytes, UTF-16 begins like any other text.
    start = raw[:8000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith(b"<") and b"<COCHRANE_REVIEW" in start


def read_review(raw: bytes, source: str, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """A row for each study of each test, numbered from 1."""
    root = _parse(_text(raw, source, encoding), source)
    kind = root.get("TYPE", "DIAGNOSTIC")
    entries = [(test, e) for test in root.iter("TEST") for e in test.iter("TEST_DATA_ENTRY")]
    if not entries:
        what = "has no test data" if kind == "DIAGNOSTIC" else f"is a review of the type {kind!r}"
        raise DataError(f"{source} {what}. Give a review of diagnostic accuracy with its counts.")
    studies = {study.get("ID"): study for study in root.iter("STUDY")}
    ids = [entry.get("STUDY_ID", "") for _, entry in entries]
    if unknown := [each for each in dict.fromkeys(ids) if each not in studies]:
        raise DataError(
            f"{source} has counts for {listed(unknown)}, which are not among its studies. It may "
            "be damaged: open it in RevMan, and save it again."
        )
    names = _different({i: studies[i].get("NAME", "").strip() or i for i in ids})
    tests = _different({t: _name(t) or t.get("ID", "test") for t in root.iter("TEST")})
    numbers = {"year": [studies[i].get("YEAR", "") for i in ids]}
    numbers |= {cell: [entry.get(cell, "") for _, entry in entries] for cell in _COUNTS}
    block = {name: np.array([x.strip() for x in each], object) for name, each in numbers.items()}
    grid = Grid(source, [], [], notes=notes)
    table = cells.frame(grid, block, list(range(1, len(ids) + 1)), None)
    table.insert(0, "study", [names[i] for i in ids])
    table.insert(2, "test", [tests[test] for test, _ in entries])
    read = table["test"].unique()
    notes.insert(0, f"Read the counts of the RevMan review's tests: {listed(read)}.")
    if empty := [name for name in tests.values() if name not in read]:
        notes.append(f"These tests have no counts: {listed(empty)}.")
    if covariates := [c for each in root.iter("COVARIATES") for c in each]:
        notes.append(
            f"The review's covariates ({listed(_name(c) or c.tag for c in covariates)}) are not "
            "read. To use them, add them to a table of the counts."
        )
    quality = _quality(root, notes)
    limits.check_shape(source, len(table), table.shape[1] + len(quality))
    judged = {name: [results.get(i) for i in ids] for name, results in quality.items()}
    return pd.concat([table, pd.DataFrame(judged, table.index)], axis=1)


def _text(raw: bytes, source: str, encoding: str | None) -> str:
    """An editor may save the file as UTF-8, and leave the encoding that it declares."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", raw, re.ASCII)
    try:
        raw.decode()
    except UnicodeDecodeError:
        encoding = encoding or (declared[1].decode() if declared else "latin-1")
    return decode(raw, source, encoding)[0].lstrip()


def _parse(text: str, source: str) -> Element:
    """The root, with those of its descendants that are read."""
    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
    # For each open element, whether it lies in one that is read.
    within: list[bool] = []
    kept = 0

    def refuse(why: str) -> NoReturn:
        raise DataError(
            f"Cannot read {source} as a RevMan review ({why}). It may be damaged or cut short. "
            "Open it in RevMan, and save it again."
        ) from None

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal kept
        within.append(bool(within) and (within[-1] or tag in _READ))
        kept += within[-1]
        if len(within) > _MAX_DEPTH or kept > limits.ROWS:
            refuse(f"the limits are {limits.ROWS:,} elements, nested {_MAX_DEPTH} deep")
        if within[-1] or len(within) == 1:
            builder.start(tag, attributes)

    def end(tag: str) -> None:
        if within.pop() or not within:
            builder.end(tag)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda data: builder.data(data) if within[-1] else None
    # Entities are declared there, and can expand without bound or bring in other files.
    parser.StartDoctypeDeclHandler = lambda *_: refuse("it has a DOCTYPE, which is not read")
    parser.buffer_text = True
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        refuse(str(error))
    return builder.close()


def _name(element: Element) -> str:
    name = element.find("NAME")
    return " ".join(("" if name is None else "".join(name.itertext())).split())


def _different(names: dict[Key, str]) -> dict[Key, str]:
    return dict(zip(names, columns.numbered(list(names.values())), strict=True))


def _quality(root: Element, notes: list[str]) -> dict[str, dict[str, str]]:
    """For each column rob_* or ac_*, each study's judgement."""
    items = list(root.iter("QUALITY_ITEM"))
    # QUADAS-2 judges each domain after some signalling questions, which are no judgements.
    if any(_BIAS.search(_name(item)) for item in items):
        judged = [i for i in items if _BIAS.search(_name(i)) or _APPLICABILITY.search(_name(i))]
        if len(judged) < len(items):
            notes.append(f"Its {len(items) - len(judged)} signalling questions are not read.")
        titles = {item: item.get("DOMAIN_NAME") or _name(item) for item in judged}
    else:
        titles = {item: _name(item) or item.get("ID", "item") for item in items}
    names: dict[tuple[Element, str], str] = {}
    results: dict[tuple[Element, str], dict[str, str]] = {}
    seen = {}
    for item, title in titles.items():
        prefix = "ac" if _APPLICABILITY.search(_name(item)) else "rob"
        # An item may be judged apart for each group of tests.
        groups = {g.get("ID"): _name(g) for g in item.iter("QUALITY_ITEM_DATA_ENTRY_GROUP")}
        for entry in item.iter("QUALITY_ITEM_DATA_ENTRY"):
            group, study = entry.get("GROUP_ID", ""), entry.get("STUDY_ID", "")
            if not (result := entry.get("RESULT")):
                continue
            seen[result] = word = _JUDGEMENTS.get(result, result)
            names[item, group] = f"{prefix}_{title}"
            names[item, group] += f" ({groups.get(group) or group})" if group else ""
            if results.setdefault((item, group), {}).setdefault(study, word) != word:
                raise DataError(
                    f"The review judges {study!r} twice, and differently, on {title!r}. Open it in "
                    "RevMan, and keep one judgement."
                )
    if seen:
        pairs = (f"{result} as {word}" for result, word in sorted(seen.items()))
        notes.append(
            f"Its quality items are the columns {listed(_different(names).values(), 3)}, with "
            f"{listed(pairs, quote=False)}. Check one study's against RevMan."
        )
    return {name: results[key] for key, name in _different(names).items()}
