"""A row's key in words: ``sensitivity[modality=CT]`` is "Sensitivity: modality CT"."""

import re
from collections.abc import Mapping

# A model names its measures, and these follow from them.
_DERIVED = {
    r"(.+)_difference": "difference in {}",
    r"(.+)_ratio": "ratio of {}",
    r"mean_(.+)": "{} averaged over studies",
}
_SIGNS = {"=": " ", ">=": " ≥ "}


def row_in_words(key: str, names: Mapping[str, str]) -> str | None:
    """None if ``names``, a model's ``ReportText.rows``, does not have the key's name."""
    name, _, rest = key.partition("[")
    if (words := _name_in_words(name, names)) is None:
        return None
    words = words[0].upper() + words[1:]
    return f"{words}: {_label_in_words(name, rest[:-1])}" if rest else words


def _name_in_words(name: str, names: Mapping[str, str]) -> str | None:
    if name in names:
        return names[name]
    for pattern, template in _DERIVED.items():
        if (match := re.fullmatch(pattern, name)) and (words := _name_in_words(match[1], names)):
            return template.format(words)
    return None


def _label_in_words(name: str, label: str) -> str:
    # A formula's term for a level, as in kit[T.B].
    label = re.sub(r"\[T\.(.*?)\]", r" \1", label)
    # Only the sign after a column's name is ours. Any other is part of a user's label.
    label = re.sub(r"(^|, )([^=,<>]+)(>?=)", lambda m: m[1] + m[2] + _SIGNS[m[3]], label)
    # Where a level's own name has a dash, it is unclear which one parts the two.
    if name.endswith("_difference") and label.count(" - ") == 1:
        return label.replace(" - ", " minus ")
    return label
