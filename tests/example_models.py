"""Models of the ready examples, and of the options and designs that bring more rows and tables."""

from functools import cache

import bayesdiag as bd
from bayesdiag.cli.analysis import read_analysis
from bayesdiag.core.factory import rebuild
from bayesdiag.models.registry import ENTRIES

from .tables_for_tests import ROOT, design


def _table(name):
    return bd.read_table(ROOT / "models" / f"{name}.csv")


def _ready(factory):
    for path in sorted(ROOT.glob("models/*.toml")):
        analysis = read_analysis(path)
        if analysis.model == factory and path.stem != "pbc":
            data = bd.read_table(analysis.data)
            if factory.startswith("meta"):
                data["rob_PS"] = "low"
            yield data, analysis.options


def _variants(factory):
    if factory == "paired":
        yield design(20, pathology="ab"), {"reader": "reader", "pathology": "pathology"}
    elif factory == "readers":
        data = design(20, readers=4, modality="AB", pathology="ab")
        options = {"site": "site", "pathology": "pathology"}
        yield data, options | {"formula": "result ~ truth * modality", "site_effect": True}
        yield design(20, readers=4), {"site": "site", "standalone": 3}
        yield design(20, 1, 4), {"formula": "result ~ 1", "truth": None}
    elif factory == "meta":
        yield _table("thrombosis"), {"margins": "beta"}
        for within_study in ("shared", "unstructured"):
            yield _table("two-scans-simulated"), {"formula": "~ test", "within_study": within_study}
    elif factory == "meta_two_tests":
        yield _table("two-markers-simulated"), {"margins": "beta"}
        yield _table("two-markers-simulated"), {"copula": "unstructured"}
    elif factory == "meta_thresholds":
        yield _table("thresholds-simulated"), {"transform": "boxcox"}
    elif factory == "meta_hsroc":
        yield _table("two-scans-simulated"), {"accuracy": "~ test"}
    elif factory == "meta_non_evaluable":
        yield _table("non-evaluable-simulated"), {"structure": "trivariate"}
    elif factory == "latent_class":
        for dependence in ("by_class", "covariance"):
            yield _table("tuberculin"), {"population": "population", "dependence": dependence}
        yield design(20, readers=3).drop(columns="truth"), {"site": "site"}
    elif factory == "meta_latent_class":
        yield _table("imperfect-reference-simulated"), {"dependence": "covariance"}
    elif factory == "mglmm":
        data = _table("two-devices-simulated")
        yield data, {"outcomes": "log(systolic) ~ (1 + visit || patient)", "observer": "device"}
        data = data.assign(device=data["device"].where(data["visit"] < 3, "ankle"))
        yield data, {"outcomes": "systolic ~ 1 + (1 | patient)", "observer": "device"}


@cache
def example_models(factory):
    entry, models = ENTRIES[factory], []
    for data, options in (*_ready(factory), *_variants(factory)):
        if "prevalence" in entry.options:
            options = {"prevalence": 0.1} | options
        if options.get("truth", "") is None:
            del options["prevalence"]
        models.append(rebuild(entry, data, options))
    return models
