"""Text in a Word document, where whatever a label holds stays text."""

import re
from typing import Any

from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.text.run import Run

# What XML cannot hold, which includes Word's marks for fields; and marks that reverse later text.
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
# Words in Hebrew, Arabic and their neighbours in Unicode, with the spaces between them.
_LETTER = "[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]"
_RIGHT_TO_LEFT = re.compile(f"({_LETTER}+(?:[ \u200c]+{_LETTER}+)*)")


def printable(text: str) -> str:
    r"""With each such character spelt out, as \x13."""
    return _UNPRINTABLE.sub(lambda mark: ascii(mark[0])[1:-1], text)


def element(tag: str, **attributes: str) -> Any:
    """A piece of WordprocessingML for which python-docx has no name."""
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})


def _add_run(paragraph: Any, text: str, style_id: str | None) -> Run:
    run = paragraph.add_run(text)
    if style_id:
        # By its id, as looking up a style's name takes longer than all else in a table.
        run.element.style = style_id
    return run


def add_text(paragraph: Any, text: str, style_id: str | None = None) -> None:
    # Word takes the direction from a run's mark, and not from its letters.
    for i, piece in enumerate(_RIGHT_TO_LEFT.split(printable(text))):
        if piece:
            run = _add_run(paragraph, piece, style_id)
            if i % 2:
                run.font.rtl = True


def add_field(paragraph: Any, code: str, shown: str, style_id: str | None = None) -> None:
    run, field = _add_run(paragraph, shown, style_id).element, element("fldSimple", instr=code)
    run.addprevious(field)
    field.append(run)
