"""Edit saved fits at random, and use them. test_edited_fits.py runs it in a process of its own."""

import json
import sys
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

import bayesdiag as bd
from bayesdiag.postfit.tables import table_names

from ..tables_for_tests import ROOT

SAVED = ROOT / "tests" / "saved"
VALUES = [None, -1, 0, 3, 10**6, 0.5, True, "truth", "t", "beta", "unstructured", [], ["a"], {}]
FORMULAS = ["~ 1", "result ~ truth * reader", "result ~ 1", "~ 0"]


def opened(path):
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        tree.load()
    return tree, json.loads(tree["bayesdiag"]["json"].to_numpy().tobytes())


def save(tree, content, path):
    text = np.frombuffer(json.dumps(content).encode(), np.uint8)
    tree["bayesdiag"] = xr.Dataset({"json": ("byte", text)})
    tree.to_netcdf(path, engine="h5netcdf")
    return path


def pick(items, rng):
    items = list(items)
    return items[rng.integers(len(items))]


def edit_within(holder, key, rng):
    """Go some way down from ``holder[key]``, and shorten, lengthen or replace what is there."""
    trail = [key]
    while isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.8:
        holder = holder[key]
        key = pick(holder if isinstance(holder, dict) else range(len(holder)), rng)
        trail.append(key)
    if isinstance(old := holder[key], list) and old:
        holder[key] = pick([old[:-1], old[:1], old * 2], rng)
    else:
        holder[key] = pick(FORMULAS if key == "formula" else VALUES, rng)
    return f"{trail} = {holder[key]!r:.60}"


def edit(tree, content, rng):
    record, part = content["record"], rng.integers(6)
    if part == 0:
        group = pick(sorted({"posterior", "observed_data"} & set(tree.children)), rng)
        arrays = tree[group].to_dataset()
        name = pick(arrays.data_vars, rng)
        dimension = arrays[name].dims[-1]
        cuts = [arrays.drop_vars(name), arrays.isel({dimension: slice(1, None)})]
        tree[group] = pick([*cuts, arrays.isel({dimension: [0] * 6})], rng)
        return f"{group}/{name}"
    if part == 1:
        return edit_within(record["options"], pick(record["options"], rng), rng)
    if part == 2:
        return edit_within(record, pick(["data", "parameters", "units", "model"], rng), rng)
    if part == 3 and content["result"].get("restart"):
        return edit_within(content["result"], "restart", rng)
    return edit_within(content, pick(["params", "result"], rng), rng)


def use(path):
    """All the ways in which what was saved reaches compiled code."""
    fit = bd.load(path)
    repr(fit)
    model = fit._result.record.model
    if fit.method == "bayes":
        fit.table("loo")
    elif fit.method == "mle":
        key = fit.summary().index[0]
        fit.test(key, fit.summary().at[key, "estimate"] + 0.1)
    names = table_names(fit._result.record.entry, model, fit.method)
    for name in [name for name in names if name not in ("influence", "empirical")][-2:]:
        fit.table(name)


def main(folder, count, seed):
    warnings.simplefilter("ignore")
    files, outcomes = sorted(SAVED.rglob("*.nc")), Counter()
    for i in range(count):
        rng = np.random.default_rng([seed, i])
        tree, content = opened(source := files[i % len(files)])
        what = edit(tree, content, rng)
        try:
            use(save(tree, content, folder / "edited.nc"))
            outcomes["used"] += 1
        except bd.DataError:
            outcomes["message"] += 1
        except Exception:
            outcomes["traceback"] += 1
            print(source.relative_to(SAVED), what, traceback.format_exc(-2), file=sys.stderr)
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
