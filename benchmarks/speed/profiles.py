"""python profiles.py JOB.json: bd.mle's CPU seconds with Wald intervals, and with profile ones."""

import json
import sys
import time
from dataclasses import replace
from pathlib import Path

from works import NEWER, PAIRED, POSTERIORS, Work

import bayesdiag as bd

READERS = Work(
    "readers",
    "readers-simulated.csv",
    {"formula": "result ~ truth * modality", "interactions": False},
)
WORKS = {
    "microaneurysms": PAIRED,
    "dementia": POSTERIORS["dementia"],
    "telomerase": Work("meta", "telomerase.csv"),
    "down": POSTERIORS["down"],
    "chen": POSTERIORS["chen"],
    "vandyke": POSTERIORS["vandyke"],
    "hsroc": NEWER["hsroc"],
    "non_evaluable": NEWER["non_evaluable"],
    "readers": READERS,
    "readers_t": replace(READERS, options=READERS.options | {"link": "t"}),
}


def measured(name, work):
    """The second fit with Wald intervals finds the code compiled. The profiles are added to it."""
    table = bd.read_table(work.path(job["folder"]))
    for _ in range(2):
        model, began = getattr(bd.models, work.model)(table, **work.options), time.process_time()
        fit = bd.mle(model, ci_kind="wald", progressbar=False)
    wald = time.process_time() - began
    rows = int((fit.summary(ci_kind="profile")["interval"] == "profile").sum())
    both = time.process_time() - began
    return {"Data": name, "Rows": rows, "Wald (s)": wald, "Profile (s)": both, "Ratio": both / wald}


job = json.loads(Path(sys.argv[1]).read_text())
chosen = {name: work for name, work in WORKS.items() if not job["only"] or name in job["only"]}
print(json.dumps([measured(name, work) for name, work in chosen.items()]))
