"""The kinds of interval that each engine's fits can give."""

INTERVALS = {
    "bayes": ["eti", "hdi"],
    "mle": ["wald", "profile", "bootstrap"],
    "clone": ["wald", "profile"],
    "pairwise": ["wald", "bootstrap"],
    "empirical": ["score", "wald"],
}
