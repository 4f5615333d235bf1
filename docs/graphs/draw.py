"""python docs/graphs/draw.py: redraw the manual's graphs. It needs Graphviz's dot."""

import tomllib
from pathlib import Path

import pymc as pm

import bayesdiag as bd

HERE = Path(__file__).parent
MODELS = HERE.parents[1] / "models"
EXAMPLES = [
    "microaneurysms",
    "readers-simulated",
    "thrombosis",
    "two-markers-simulated",
    "chen-poisson-gamma",
]

for name in EXAMPLES:
    analysis = tomllib.loads((MODELS / f"{name}.toml").read_text("utf-8"))
    factory, table = getattr(bd.models, analysis["model"]), bd.read_table(MODELS / analysis["data"])
    # The readers' interactions would make the picture too wide to read.
    plain = {"interactions": False} if analysis["model"] == "readers" else {}
    model = factory(table, **analysis["options"], **plain, form="graph")
    graph = pm.model_to_graphviz(model, graph_attr={"ranksep": "0.9"})
    (HERE / f"{analysis['model']}.svg").write_bytes(graph.pipe("svg"))
