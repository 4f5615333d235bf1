"""What reviewers call their columns. The patterns match names as ``plain`` gives them."""

import re

import pandas as pd

from ..names import matching

# The cells of the diseased, then of the others. Each group ends with its reference cell.
ONE_TEST = ("TP", "FN", "TN", "FP")
TWO_TESTS = ("D10", "D01", "D11", "D00", "N10", "N01", "N11", "N00")
GROUPS = ("diseased", "non-diseased")
RATES = ("sensitivity", "specificity")

SHORT_CELLS = {"TP": "tpos", "FN": "fneg", "TN": "tneg", "FP": "fpos"}
_N, _PEOPLE = "(n|no|num|number|total)?(of)?", "(subjects|patients|participants|n|total)?"
_RATE = "(pct|percent)?(95)?(ci)?"
# Columns from which counts follow: each group's size and rate, and the number in both groups.
INDIRECT = {
    "diseased": f"{_N}(cases|dis|diseased?|withdisease|sick){_PEOPLE}",
    "non-diseased": f"{_N}(controls?|healthy|(no[nt]?|without)(dis|diseased?|cases)){_PEOPLE}",
    "sensitivity": f"(sensitivity|sens|se|sn|tpr){_RATE}",
    "specificity": f"(specificity|spec|sp|tnr){_RATE}",
    "n": "n|total|ntotal|totaln|samplesize",
}

# MetaDTA and MetaBayesDTA code these columns' categories as numbers. These two match as typed.
CODED = re.compile(r"(rob|ac)_.*|.*\.cat")
# Reports show these, whether or not the model uses them.
DESCRIPTIVE = re.compile(r"(rob|ac)_.*|year", re.IGNORECASE)

_ID = "(id|identifier|no|nr|num|number|code|key)"
_PAPER = "(study|stud|trial|paper|article|publication|citation|report)"
AUTHOR = f"{_PAPER}?(first|1st|lead)?authors?(s?(last|sur)?names?)?(etal)?"
# Names of a column of studies, beyond those of ``names.STUDY``, from the surest down.
STUDY_NAMES = (
    f"{_PAPER}s?({_ID}|lab|labels?|names?|ref|reference)?|(included)?studies|slab",
    f"({AUTHOR}|study)(and)?(year|date|country)+|{AUTHOR}",
    "estudio|estudo|[eé]tude|studie|auteurs?|autor(es|en)?",
)
YEAR = f"({_PAPER}|pub|publ)?(year|yr)(of)?(publication|published|pub)?|publicationdate"
REGISTERED = "doi|pmid|pmcid|pubmed(id)?|nct(id|no|number)?|(trial)?registration(id|no|number)?"
IDENTIFIER = f"identifier|u?id|({_PAPER}|ref|reference|record|cohort|covidence){_ID}"
# What a study's several rows usually differ in.
ARM = (
    ".*(tests?|assay|modality|marker|kit|device|method|cutoffs?|cutpoint|threshold|subgroup|subset"
    "|stratum|specimen|sampletype|reader|population)(name|type|value|id)?|(cutoff|threshold).*"
    "|group|arm|analysis"
)
CUTOFF = "(.*(cutoffs?|cutpoints?|thresholds?)(value)?)|(cutoff|cutpoint|threshold).*"
COVARIATE = (
    ".*(country|region|continent|setting|design|language|sex|gender|standard|quality|bias).*"
    "|(mean|median)?age.*"
)
# Figures that follow from a row's counts, and so never say why a study has several rows.
RESULTS = (
    "(sens|spec)(itivity|ificity)?(95)?(ci|pct|percent|low.*|upp.*)?|se|sp|[pn]pv.*|auc.*|dor"
    "|[pn]?lr(pos|neg)?|accuracy|prevalence|youden.*|(95)?ci.*(low|upp).*|(95)?ci"
    "|weight|" + "|".join(INDIRECT.values())
)


def named(table: pd.DataFrame, pattern: str) -> list[object]:
    """The columns whose names match, less any name that the table has twice."""
    return matching(table.columns.drop_duplicates(keep=False), pattern)
