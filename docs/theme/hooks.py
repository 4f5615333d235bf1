"""Hooks for MkDocs. Formulas become MathML, which a browser draws with no script or download."""

import re
from xml.etree import ElementTree

from latex2mathml.converter import convert
from pymdownx.superfences import SuperFencesException

# The elements that must have a certain number of parts.
_PARTS = {"mfrac": 2, "msub": 2, "msup": 2, "msubsup": 3, "munder": 2, "mover": 2, "munderover": 3}
_SIGNS = {"~": "\N{TILDE OPERATOR}", "±": "±", ";": ";"}


def mathml(latex: str) -> str:
    """Raise ValueError for bad LaTeX, much of which latex2mathml would print as it stands."""
    braces = re.sub(r"\\.", "", latex)
    if braces.count("{") != braces.count("}"):
        raise ValueError(f"The braces do not match in:\n{latex}")
    if re.findall(r"\\(begin|end)\{(.*?)\}", latex) not in (
        [],
        [("begin", "align*"), ("end", "align*")],
    ):
        raise ValueError(f"A formula may have one align*, and no other environment:\n{latex}")
    try:
        root = ElementTree.fromstring(convert(latex, xmlns="", display="block"))
    except Exception as error:  # Its errors have no common class.
        raise ValueError(f"{error!r} in:\n{latex}") from error
    for element in root.iter():
        if "\\" in (element.text or ""):
            raise ValueError(f"{element.text} is unknown in:\n{latex}")
        if len(element) != _PARTS.get(element.tag, len(element)):
            raise ValueError(f"A fraction or an index lacks a part in:\n{latex}")
    for parent in list(root.iter()):
        _space_as_tex(parent)
    return ElementTree.tostring(root, "unicode", method="html")


def _space_as_tex(parent: ElementTree.Element) -> None:
    """latex2mathml takes some signs for letters, and leaves no gap in "log x"."""
    for element, following in zip(parent, [*parent[1:], None], strict=False):
        text = element.text or ""
        if text in _SIGNS:
            element.tag, element.text = "mo", _SIGNS[text]
        elif text in ("/", "|"):
            element.attrib |= {"lspace": "0", "rspace": "0"}
        elif text.isalpha() and (element.tag == "mo" or (element.tag == "mi" and len(text) > 1)):
            bracketed = following is None or "".join(following.itertext()).startswith(("(", "["))
            element.tag = "mo"
            element.attrib |= {"lspace": "0", "rspace": "0" if bracketed else "0.17em"}
        elif element.tag == "mi" and re.fullmatch("[Γ-Ω]", text):
            element.set("mathvariant", "normal")


def _fence(source, *_, **__):
    try:
        return f'<div class="formula">{mathml(source)}</div>'
    except ValueError as error:
        # SuperFences swallows every other exception.
        raise SuperFencesException(str(error)) from error


def on_config(config):
    fence = {"name": "math", "class": "formula", "format": _fence}
    config.mdx_configs.setdefault("pymdownx.superfences", {})["custom_fences"] = [fence]


def on_page_content(html, **_):
    """MkDocs keeps the backslash that other readers need before a bar in a table's code."""
    return html.replace(r"\|", "|")
