"""A fit as one netCDF file: ArviZ's groups, and JSON for the rest. docs/files.md has the format."""

import datetime
import json
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._files import near, replacing
from ..errors import DataError
from ..fit import Fit
from ..inference.mcmc.posterior import Posterior
from ..inference.mle.estimates import Estimates
from ..inference.mle.maximise import restarted_profile
from . import schema
from .schema import FORMAT_VERSION

_MOST_BYTES = 16 * 10**9


def save(fit: Fit, path: str | PathLike[str]) -> None:
    content = {
        "method": fit.method,
        "record": schema.record_to_json(fit._record),
        "result": schema.result_to_json(fit._result),
        "params": fit.params,
        "warnings": fit.warnings,
        "settings": fit.settings,
        "diagnostics": fit.diagnostics,
        "loglik": fit.loglik,
        "tables": fit.tables,
        "versions": fit.versions,
    }
    text = np.frombuffer(json.dumps(content, default=_plain).encode(), dtype=np.uint8)

    tree = fit._tree().copy()
    tree["bayesdiag"] = xr.Dataset({"json": ("byte", text)})
    tree.attrs["bayesdiag_format"] = FORMAT_VERSION
    with replacing(path) as partial:
        tree.to_netcdf(
            partial, engine="h5netcdf", encoding={"/bayesdiag": {"json": {"zlib": True}}}
        )


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit that ``Fit.save`` wrote. Nothing in the file is run as code."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"There is no file {path}.{near(path)} Check the path.")
    try:
        _check_file(path)
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            tree.load()
        return _restored(tree)
    except DataError:
        raise
    except PermissionError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        raise DataError(
            f"{path} is not a whole fit saved by bayesdiag. It may be cut short or damaged. Copy "
            "it again, or fit the model again."
        ) from error


def _check_file(path: Path) -> None:
    """Look at the file's outline, before any of its arrays is unpacked."""
    import h5py

    foreign = DataError(
        f"{path} is not a whole fit saved by bayesdiag: it is from another program, or empty. Name "
        "a file that fit.save or --save wrote."
    )
    if not h5py.is_hdf5(path):
        raise foreign
    with h5py.File(path, "r") as file:
        if "bayesdiag_format" not in file.attrs:
            raise foreign
        version = int(np.ravel(file.attrs["bayesdiag_format"])[0])
        if version > FORMAT_VERSION:
            raise DataError(
                f"{path} has format {version}, and this bayesdiag reads up to {FORMAT_VERSION}. "
                "Upgrade bayesdiag."
            )
        groups, seen, size = [file], {file}, 0
        for group in groups:
            for name in group:
                # HDF5 lets a file take its contents from other files on the reader's machine.
                if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                    raise foreign
                item = group[name]
                stored = isinstance(item, h5py.Dataset)
                if item in seen or (stored and (item.external or item.is_virtual)):
                    raise foreign
                seen.add(item)
                if isinstance(item, h5py.Group):
                    groups.append(item)
                size += item.nbytes if stored else 0
    if size > _MOST_BYTES:
        raise DataError(
            f"{path} unpacks to {size / 1e9:,.1f} GB, but the limit is {_MOST_BYTES / 1e9:.0f} GB. "
            "Fit the model again with fewer draws."
        )


def _restored(tree: Any) -> Fit:
    content = json.loads(tree["bayesdiag"]["json"].to_numpy().tobytes(), object_hook=_rich)
    groups = {
        name: node.to_dataset() for name, node in tree.children.items() if name != "bayesdiag"
    }
    observed = groups.pop("observed_data")["result"].to_numpy()
    record, state = schema.record_from_json(content["record"], observed), content["result"]
    result: Posterior | Estimates
    if content["method"] == "bayes":
        result = schema.posterior_from_json(state, groups["posterior"])
    else:
        result = schema.estimates_from_json(state)
        if result.restart is not None:
            result.profile = cache(lambda: restarted_profile(record.rebuilt(), state["restart"]))
    return Fit(
        record,
        content["method"],
        result,
        params=content["params"],
        warnings=content["warnings"],
        settings=content["settings"],
        diagnostics=content["diagnostics"],
        loglik=content["loglik"],
        tables=content["tables"],
        groups=groups,
        versions=content["versions"],
    )


def _plain(value: Any) -> Any:
    """What JSON cannot hold as it is."""
    if isinstance(value, pd.DataFrame):
        levels = [value.index.get_level_values(i) for i in range(value.index.nlevels)]
        return {
            "__table__": [_column(value[name]) for name in value],
            "index": [_column(x) for x in levels],
        }
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, datetime.date):
        return str(value)
    return list(value) if isinstance(value, set | range) else str(value)


def _column(values: Any) -> dict[str, Any]:
    found = {"name": values.name, "dtype": str(values.dtype), "values": values.tolist()}
    if isinstance(values.dtype, pd.CategoricalDtype):
        found |= {"categories": values.dtype.categories.tolist(), "ordered": values.dtype.ordered}
    return found


def _rich(found: dict[str, Any]) -> Any:
    if not isinstance(found.get("__table__"), list):
        return found
    levels = [_series(column) for column in found["index"]]
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    return pd.DataFrame(
        {c["name"]: _series(c).set_axis(range(len(index))) for c in found["__table__"]}
    ).set_axis(index)


def _series(column: dict[str, Any]) -> pd.Series:
    dtype = column["dtype"]
    if "categories" in column:
        dtype = pd.CategoricalDtype(column["categories"], column["ordered"])
    elif dtype == "str":
        # Before pandas 3 this name would turn a blank into the text "nan".
        dtype = None
    try:
        return pd.Series(column["values"], dtype=dtype, name=column["name"])
    except (TypeError, ValueError):
        return pd.Series(column["values"], dtype=object, name=column["name"])
