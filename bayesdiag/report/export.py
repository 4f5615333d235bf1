"""Tables as CSV, XLSX, Word, Markdown and LaTeX, in which labels stay text."""

import io
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._files import write_whole
from ..data.columns import NUMBER
from ..errors import DataError, listed
from ..inference.checks import failed_checks
from ..inference.result import Result
from .formats.blocks import Block, Grid, Section
from .formatting import cells, flattened
from .tables import tables_of
from .view import View

Tables = Mapping[str, pd.DataFrame]
_LATEX = {mark: f"\\{mark}" for mark in "&%$#_{}"}
# A bracket or star that starts a row would be read as part of the line break before it.
_LATEX |= {"[": "{[}", "*": "{*}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
# Quotes and dashes, which TeX would join into ligatures; then mathematical signs.
_LATEX |= {'"': r"\texttt{\char34}", "`": r"\textasciigrave{}", "-": "-{}", "–": "--"}
_LATEX |= {"−": "$-$", "∞": r"$\infty$", "×": r"$\times$", "≤": r"$\le$", "≥": r"$\ge$"}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi"
_GREEK += " pi rho sigma tau upsilon phi chi psi omega"
_LATEX |= {
    unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}"): f"$\\{name}$"
    for name in _GREEK.split()
}
# In rows, and in characters.
_LONGEST_PAGE, _WIDEST_PAGE, _WIDEST_CELL = 40, 84, 32


def write_tables(tables: Any, path: str | PathLike[str]) -> None:
    """``tables`` is a ``Result``, a table, or tables by title."""
    path = Path(path)
    write = writer_for(path)
    if isinstance(tables, pd.DataFrame | pd.Series):
        tables = {"": tables.to_frame() if isinstance(tables, pd.Series) else tables}
    elif isinstance(tables, Result):
        if failed := failed_checks(tables):
            problem = f"This fit failed its diagnostics ({listed(failed, quote=False)})"
            advice = "so do not rely on these tables. See fit.warnings."
            warnings.warn(f"{problem}, {advice}", stacklevel=3)
        write_tables_of(View(tables), path)
        return
    if not isinstance(tables, Mapping) or {type(t) for t in tables.values()} != {pd.DataFrame}:
        raise DataError(
            "bd.export takes a fit, a DataFrame, a dictionary of DataFrames, or a figure."
        )
    write_whole(path, write({str(name): table for name, table in tables.items()}))


def write_tables_of(view: View, path: Path) -> None:
    """A fit's tables, or only its summary for a file that holds one."""
    if (write := writer_for(path)) is _csv:
        content = write({"": view.summary})
    elif write is _word:
        content = _word_document([Grid(*each, view.row_words) for each in tables_of(view).values()])
    else:
        content = write({name: table for name, (table, _) in tables_of(view).items()})
    write_whole(path, content)


def writer_for(path: Path) -> Callable[[Tables], bytes]:
    writers = {".csv": _csv, ".xlsx": _workbook, ".docx": _word, ".md": _markdown, ".tex": _latex}
    if path.suffix.lower() not in writers:
        raise DataError(f"Cannot tell what to write to {path}. End it in {listed(writers)}.")
    return writers[path.suffix.lower()]


def as_csv(table: pd.DataFrame) -> tuple[str, str | None]:
    """The text, and what to say if a label had to be marked as text."""
    marked: list[str] = []

    def guarded(value: Any) -> Any:
        # CSV has no way to mark text, and a spreadsheet would run this as a formula.
        risky = isinstance(value, str) and re.match(r"\s*[=+@-].", value, re.DOTALL)
        if not risky or NUMBER.fullmatch(value):
            return value
        marked.append(value)
        return f"'{value}"

    flat = flattened(table)[0]
    flat = flat.astype(object).map(guarded).set_axis(list(map(guarded, flat.columns)), axis=1)
    note = (
        f"An apostrophe now starts {listed(dict.fromkeys(marked), 3)}, which a spreadsheet would "
        "run as a formula. XLSX keeps every label as typed."
    )
    return flat.to_csv(index=False, lineterminator="\n"), note if marked else None


def _csv(tables: Tables) -> bytes:
    if len(tables) > 1:
        raise DataError(f"A CSV file holds one table, not {len(tables)}. Use .xlsx, or give one.")
    text, note = as_csv(*tables.values())
    if note:
        warnings.warn(note, stacklevel=3)
    # Without the mark, Excel takes the file for its own code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _workbook(tables: Tables) -> bytes:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in tables.items():
        sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]'\x00-\x1f]", " ", name)[:28] or "table")
        flat = flattened(table)[0]
        for j, (heading, values) in enumerate(flat.items(), 1):
            column = [str(heading), *map(_for_workbook, values.tolist())]
            for i, value in enumerate(column, 1):
                cell = sheet.cell(i, j)
                if isinstance(value, str):
                    # The format spells a control character as _x001F_.
                    cell.value = ILLEGAL_CHARACTERS_RE.sub(lambda c: f"_x{ord(c[0]):04X}_", value)
                    cell.data_type, cell.number_format = "s", "@"
                else:
                    cell.value = value
            sheet.cell(1, j).font = Font(bold=True)
            longest = max(len(value) for value in column if isinstance(value, str))
            sheet.column_dimensions[cell.column_letter].width = min(max(longest + 2, 12), 60)
        sheet.freeze_panes = "A2"
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _for_workbook(value: Any) -> Any:
    if np.ndim(value) == 0 and pd.isna(value):
        return None
    if isinstance(value, int | float | np.number):
        return value if np.isfinite(value) else str(value)
    return str(value)


def _word(tables: Tables) -> bytes:
    return _word_document([Grid(table, name) for name, table in tables.items()])


def _word_document(grids: list[Block]) -> bytes:
    from .formats.word import as_document

    return as_document("", [Section("", grids)], "", None)


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]+", " ", text)


def _markdown(tables: Tables) -> bytes:
    def escaped(text: str) -> str:
        # Not every dialect takes a backslash before these four, but all take an entity.
        text = re.sub(r"[<&$~]", lambda mark: f"&#{ord(mark[0])};", _one_line(text))
        return re.sub(r"[\\`*_\[\]|]", r"\\\g<0>", text)

    parts = []
    for name, table in tables.items():
        headings, rows, numeric, _ = cells(table)
        lines = [list(map(escaped, row)) for row in (headings, *rows)]
        lines.insert(1, ["--:" if right else ":--" for right in numeric])
        if name:
            parts.append(f"## {escaped(name)}\n")
        parts.append("".join(f"| {' | '.join(line)} |\n" for line in lines))
    return "\n".join(parts).encode()


def _latex(tables: Tables) -> bytes:
    def escaped(text: str) -> str:
        return "".join(_LATEX.get(mark, mark) for mark in _one_line(text))

    parts = ["% Needs \\usepackage[T1]{fontenc} and \\usepackage{booktabs, longtable}.\n"]
    for name, table in tables.items():
        headings, rows, numeric, labels = cells(table)
        widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
        text_align = ["l" if width <= _WIDEST_CELL else "p{16em}" for width in widths]
        for part, kept in enumerate(_across_pages(widths, labels)):
            head, *body = (
                " & ".join(escaped(row[j]) for j in kept) + r" \\" for row in (headings, *rows)
            )
            kind = "longtable" if len(body) > _LONGEST_PAGE else "tabular"
            rule = "\\midrule\n\\endhead" if kind == "longtable" else r"\midrule"
            align = "".join("r" if numeric[j] else text_align[j] for j in kept)
            title = escaped(f"{name}, continued" if part else name)
            lines = [rf"\subsubsection*{{{title}}}"] if name else []
            lines += [rf"{{\noindent\footnotesize\begin{{{kind}}}{{{align}}}", r"\toprule", head]
            lines += [rule, *body, r"\bottomrule", rf"\end{{{kind}}}}}"]
            parts.append("\n".join(lines) + "\n")
    text = "\n".join(parts)
    if foreign := sorted({mark for mark in text if mark > "\u017f"}):
        advice = "Compile with XeLaTeX or LuaLaTeX, and a font that has them."
        warnings.warn(f"pdfLaTeX may lack {listed(foreign)}. {advice}", stacklevel=3)
    return text.encode()


def _across_pages(widths: list[int], labels: int) -> list[list[int]]:
    """The columns in groups that fit a page's width, each with the columns that name the rows."""
    room = [min(width, _WIDEST_CELL) + 3 for width in widths]
    groups = [list(range(labels))]
    for j in range(labels, len(widths)):
        if len(groups[-1]) > labels and sum(room[k] for k in [*groups[-1], j]) > _WIDEST_PAGE:
            groups.append(list(range(labels)))
        groups[-1].append(j)
    return groups
