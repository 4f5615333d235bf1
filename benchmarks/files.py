"""The cost of reading simulated tables, and of refusing input past each limit.

    python benchmarks/files.py scaling
    python benchmarks/files.py limits

Times are CPU seconds. Each refusal is a whole command, under a 2 GB cap on its address space.
"""

import os
import resource
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat

import bayesdiag as bd
from bayesdiag.data import limits


def cpu():
    return sum(os.times()[:4])


def readings(size, readers=5):
    row, rng = np.arange(size), np.random.default_rng(1)
    subject = row // readers
    columns = {"subject": subject, "reader": row % readers, "truth": subject % 2}
    return pd.DataFrame(columns | {"result": rng.integers(2, size=size), "x": rng.random(size)})


def scaling(folder):
    writers = {
        "csv": (10_000, lambda table, path: table.to_csv(path, index=False)),
        "semicolons": (10_000, lambda t, path: t.to_csv(path, index=False, sep=";", decimal=",")),
        "xlsx": (1_000, lambda table, path: table.to_excel(path, index=False)),
        "parquet": (10_000, lambda table, path: table.to_parquet(path)),
        "sav": (10_000, lambda table, path: pyreadstat.write_sav(table, str(path))),
    }
    for kind, (usual, write) in writers.items():
        for size in (usual, 10 * usual, 100 * usual):
            write(readings(size), path := folder / f"table.{kind}")
            start = cpu()
            assert len(bd.read_table(path)) == size
            print(f"{kind:12}{size:10,} rows {cpu() - start:6.2f}", flush=True)


def beyond(folder):
    """Each limit's name, and the arguments of a command that passes it."""
    path = folder / "table"
    with path.open("wb") as file:
        file.truncate(50 * limits.FILE_BYTES)
    yield "file size", ["readers", path]
    path.write_text("1,1\n" * (limits.FILE_BYTES // 4))
    yield "rows", ["readers", path]
    path.write_text(("1," * limits.COLUMNS + "1\n") * 1000)
    yield "columns", ["readers", path]
    path.write_text("1," * (limits.CELLS - 10))
    yield "columns, on one line", ["readers", path]
    path.write_text(("1," * 49 + "1\n") * 999_999)
    yield "cells", ["readers", path]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(limits.UNPACKED_BYTES + 10**6))
    yield "unpacked workbook", ["readers", path]
    for corner in ("XFD1048576", "BZ1000000", "Z1000000"):
        book = openpyxl.Workbook()
        book.active["A1"] = book.active[corner] = 1
        book.save(path)
        yield f"a cell at {corner}", ["readers", path]
    long = pd.DataFrame({"x": np.zeros(limits.ROWS + 1)})
    long.to_parquet(path)
    yield "rows of Parquet", ["readers", path]
    pyreadstat.write_sav(long, str(path))
    yield "rows of SPSS", ["readers", path]
    path.write_text("truth,reader1,reader2,n\n1,1,1,99999999\n0,0,0,5\n")
    yield "rows from counts", ["readers", path]
    path.write_text("TP,FN,FP,TN\n1,1,1,100000001\n5,5,5,5\n")
    yield "counts", ["meta", path]
    readings(100_000, 500).to_csv(path, index=False)
    yield "unstructured copula", ["readers", path, "--copula", "unstructured"]
    yield "size of D", ["mglmm", path, "--outcomes", "x ~ (C(reader // 10) | subject)"]
    yield "terms", ["readers", path, "--formula", "result ~ C(reader // 5) * poly(x, 99)"]


def refusals(folder):
    def capped():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))

    for name, words in beyond(folder):
        start, command = cpu(), [sys.executable, "-m", "bayesdiag", "fit", *words]
        done = subprocess.run(command, capture_output=True, text=True, preexec_fn=capped)
        print(f"{name:22} exit {done.returncode} {cpu() - start:5.1f}  {done.stderr.strip()}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        {"scaling": scaling, "limits": refusals}[sys.argv[1]](Path(home))
