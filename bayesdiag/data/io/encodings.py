"""Turn a file's bytes into text."""

import codecs
import re

from ...errors import DataError
from .grid import shortened

# Byte order marks. Those of UTF-32 come first, since one begins like UTF-16's.
_MARKS = {
    "utf-8": (codecs.BOM_UTF8,),
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_ACCENTED = "À-ÏÑ-ÖØ-Üß-ïñ-öø-üŒœ"
_SIGNS = "\xa0\u2018\u2019“”«»–—…°±×µ²€§†‡®"
# What other code pages look like when they are read as Western European.
_NOT_WESTERN = re.compile(
    rf"[^\0-\x7f{_ACCENTED}{_SIGNS}]|[^\0-\x7f\xa0]{{3}}"
    rf"|(?<![A-Za-z])[{_ACCENTED}]{{2}}(?![A-Za-z])|[{_SIGNS[1:]}]{{2}}"
)
# Read as Mac Roman, other pages give capitals and signs inside words.
_NOT_MAC = re.compile(r"[a-zß-ü][À-Ü]|[À-Ü][À-Ü]|[A-Za-z][«»…°±®†‡§][a-z]")
_UTF8_LETTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
_REMEDY = (
    "Save it as CSV (UTF-8), or give its encoding, such as encoding='cp1252' (Western European), "
    "'mac_roman' (Excel for Mac), 'cp1250' (Central European), 'cp1251' (Cyrillic), 'gbk' "
    "(Chinese) or 'cp932' (Japanese)."
)


def decode(raw: bytes, source: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding was guessed."""
    marked = next((name for name, marks in _MARKS.items() if raw.startswith(marks)), None)
    # A mark is certain, and one encoding may have been named for two files.
    chosen = marked or encoding or _unmarked_utf16(raw) or "utf-8"
    notes = []
    try:
        text = raw.decode(chosen)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        known = marked or encoding or chosen != "utf-8"
        pages = [] if known or b"\0" in raw or _UTF8_LETTER.search(raw) else _western_pages(raw)
        if not pages:
            raise DataError(f"Line {line} of {source} is not {chosen} text. {_REMEDY}") from None
        text = raw.decode(pages[0])
        line = len(re.findall("\r\n?|\n", text[: error.start])) + 1
        before = re.split(r"[\r\n,;\t]", text[max(0, error.start - 20) : error.start])[-1]
        after = re.split(r"[\r\n,;\t]", text[error.start : error.start + 20])[0]
        notes.append(
            f"The file is not UTF-8, and was read as Western European ({pages[0]}). If line "
            f"{line} does not say {shortened(before + after)!r}, give "
            f"encoding={f'{pages[1]!r}, or another' if pages[1:] else ''}."
        )
    except (LookupError, ValueError):
        raise DataError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"Line {line} of {source} holds a NUL character, so it is damaged or is not {chosen} "
            "text. Save it as CSV (UTF-8), or give encoding=."
        )
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _western_pages(raw: bytes) -> list[str]:
    """Those of Windows's and the Mac's code pages in which the text looks right, in that order."""
    texts = {page: raw.decode(page, "replace") for page in ("cp1252", "mac_roman")}
    pages = [page for page, text in texts.items() if not _NOT_WESTERN.search(text)]
    if _NOT_MAC.search(texts["mac_roman"]):
        return [page for page in pages if page == "cp1252"]
    return pages


def _unmarked_utf16(raw: bytes) -> str | None:
    """In UTF-16, every other byte of digits and separators is 0."""
    even, odd = (raw[start:2000:2] for start in (0, 1))
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return name
    return None
