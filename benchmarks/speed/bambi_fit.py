"""python bambi_fit.py JOB.json: the crossed models, which are those that Bambi can express."""

import json
import sys
import time
from pathlib import Path

import bambi as bmb
import numpy as np
import nutpie
import pandas as pd

job = json.loads(Path(sys.argv[1]).read_text())
data, terms = job["data"], ["x0", "x1", "x2", "x3"]
table = pd.DataFrame(data["X"], columns=terms)
table = table.assign(**{name: data[name] for name in ("y", "subject", "reader")})
constant = job["work"] == "vandyke"
terms = ["Intercept", *terms[1:]] if constant else terms
priors = {term: bmb.Prior("Normal", mu=0, sigma=data["scales"][0]) for term in terms}
for name, scale in zip(("1|subject", "1|reader"), data["scales"][1:], strict=True):
    priors[name] = bmb.Prior("Normal", mu=0, sigma=bmb.Prior("HalfNormal", sigma=scale))
model = bmb.Model(
    f"y ~ {'1' if constant else '0 + x0'} + x1 + x2 + x3 + (1|subject) + (1|reader)",
    table,
    center_predictors=False,
    family="bernoulli",
    link="probit" if job["work"] == "vandyke" else "logit",
    priors=priors,
    categorical=["subject", "reader"],
)
model.build()
# As model.fit(inference_method="nutpie") does, in two steps so that each can be timed.
names, runs = [*terms, "1|subject_sigma", "1|reader_sigma"], []
compiled = nutpie.compile_pymc_model(model.backend.model, var_names=names)
for seed in job["seeds"]:
    began, clock = time.process_time(), time.perf_counter()
    settings = {name: job[name] for name in ("draws", "tune", "chains")}
    trace = nutpie.sample(
        compiled, **settings, cores=2, seed=seed, progress_bar=False, save_warmup=False
    )
    runs.append({"cpu": time.process_time() - began, "wall": time.perf_counter() - clock})
    runs[-1]["divergences"] = int(trace["sample_stats"]["diverging"].sum())
    np.save(f"{job['out']}{seed}.npy", np.dstack([trace["posterior"][name] for name in names]))
print(json.dumps(runs))
