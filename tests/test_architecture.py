"""The rules of docs/architecture.md that import-linter does not check."""

import ast
import graphlib
import inspect
import operator
import re
import tomllib
from collections import Counter

import grimp
import pytest

import bayesdiag as bd

from .tables_for_tests import ROOT

PACKAGE = ROOT / "bayesdiag"
SOURCES = {path: ast.parse(path.read_text("utf-8")) for path in sorted(PACKAGE.rglob("*.py"))}
BELOW_MODELS = ("report", "postfit", "inference", "core", "priors", "data", "runner", "numerics")


def test_no_file_is_in_an_import_cycle():
    # This counts imports inside functions, and those for type checkers.
    graph = grimp.build_graph("bayesdiag", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(SOURCES)


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for path in SOURCES if path.name != "__init__.py")
    assert {folder: size for folder, size in sizes.items() if size > 15} == {}


def test_the_manual_lists_the_layers_that_are_enforced():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    layers = page.partition("## Layers")[2].partition("## ")[0]
    listed = re.findall(r"^\| `(\w+)(?:/|\.py)` \|", layers, re.MULTILINE)
    assert listed == contracts["contracts"][0]["layers"][1:-2]
    assert "ignore_imports" not in str(contracts)


def private(name):
    return name.startswith("_") and not name.startswith("__")


def test_no_file_reads_anothers_private_names():
    of_libraries, reads = {"_exit", "_getvalue", "_replace", "_rebuild", "_reduce"}, []
    of_libraries |= {"_data_layout", "_engine", "_function_pass_manager"}
    # python-docx's ways to the XML behind a paragraph, table, row and cell.
    of_libraries |= {"_p", "_tbl", "_tr", "_tc"}
    for path, tree in SOURCES.items():
        nodes = list(ast.walk(tree))
        own = {getattr(node, "name", None) for node in nodes if not isinstance(node, ast.alias)}
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        names = {n.attr for n in attributes if ast.unparse(n.value) not in ("self", "super()")}
        for node in nodes:
            # With no module named, what is imported is itself a module.
            if isinstance(node, ast.ImportFrom) and node.level and node.module:
                names |= {alias.name for alias in node.names}
        reads += [(path.name, name) for name in names - own - of_libraries if private(name)]
    assert reads == []


def test_nothing_below_the_models_names_one():
    names = {"paired", "meta", "meta_two_tests", "mglmm", "mu", "tau", "gamma", "rho", "pi"}
    names |= {"beta", "sigma", "nu", "loading", "sd_subject", "sd_reader", "reader_effect"}
    names |= {"readers", "dispersion", "counts", "studies", "prediction", "efficiency", "revman"}
    names |= {"regions", "curves", "funnel", "variance_shares", "subject_effects", "nu_profile"}
    # PyMC's names for the arguments of its distributions.
    of_pymc = {"mu", "sigma", "beta", "nu"}
    named = [
        (str(path.relative_to(PACKAGE)), node.value)
        for path, tree in SOURCES.items()
        if path.relative_to(PACKAGE).parts[0] in BELOW_MODELS
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and node.value in names - of_pymc
    ]
    assert named == []


def public_calls():
    names = [name for name in bd.__all__ if inspect.isfunction(getattr(bd, name))]
    for part in ("models", "plots", "priors"):
        names += [f"{part}.{name}" for name in getattr(bd, part).__all__]
    methods = inspect.getmembers(bd.Fit, inspect.isfunction)
    return names + [f"Fit.{name}" for name, _ in methods if not name.startswith("_")]


@pytest.mark.parametrize("name", public_calls())
def test_public_calls_are_documented(name):
    call = operator.attrgetter(name)(bd)
    text = inspect.getdoc(call)
    signature = inspect.signature(call.__init__ if inspect.isclass(call) else call)
    entries = " ".join(re.findall(r"^(\w+(?:, \w+)*)(?: : .*)?\n    ", text, re.MULTILINE))
    assert set(signature.parameters) - {"self"} <= set(re.findall(r"\w+", entries))
    assert "Returns\n---" in text or signature.return_annotation is None
    assert ">>> " in text
