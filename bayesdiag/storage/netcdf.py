"""A fit as one netCDF file: ArviZ's groups, and JSON for the rest. docs/files.md has the format."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._files import near, user_path, write_whole
from .._turns import in_turn
from ..errors import DataError
from ..fit_warnings import FitWarning, Kind
from ..inference.result import Result
from ..postfit.idata import ON_REQUEST
from .consistency import content_digest, disagreement, seal_is_broken, sealed
from .json_tables import decode, encode
from .migrations import MIGRATIONS, add_former_defaults
from .schema import FORMAT_VERSION, from_json, to_json

_MAX_BYTES = 16 * 10**9
_DIGEST = "bayesdiag_sha256"


@in_turn()
def write_fit(result: Result, path: str | PathLike[str]) -> None:
    text = json.dumps(to_json(result), default=encode).encode()
    tree = result.tree().copy()
    tree = tree.drop_nodes(
        [name for name, node in tree.children.items() if ON_REQUEST in node.attrs]
    )
    tree["bayesdiag"] = xr.Dataset({"json": ("byte", np.frombuffer(text, dtype=np.uint8))})
    tree.attrs["bayesdiag_format"] = FORMAT_VERSION
    tree.attrs[_DIGEST] = content_digest(text, tree)
    # In memory, because HDF5 ends the process when a write fails.
    encoding = {"/bayesdiag": {"json": {"zlib": True}}}
    write_whole(path, sealed(tree.to_netcdf(engine="h5netcdf", encoding=encoding)))


@in_turn()
def read_fit(path: str | PathLike[str]) -> Result:
    path = user_path(path)
    if not path.is_file():
        raise DataError(f"There is no file {path}.{near(path)} Check the path.")
    try:
        if seal_is_broken(path):
            raise ValueError("The file's bytes do not match their digest.")
        version = _checked_version(path)
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            tree.load()
        return _restored(tree, version, path)
    except DataError:
        raise
    except PermissionError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        raise DataError(
            f"{path} is not a whole fit saved by bayesdiag. It may be cut short or damaged. Copy "
            "it again, or fit the model again."
        ) from error


def _checked_version(path: Path) -> int:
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
    if size > _MAX_BYTES:
        raise DataError(
            f"{path} unpacks to {size / 1e9:,.1f} GB, but the limit is {_MAX_BYTES / 1e9:.0f} GB. "
            "Fit the model again with fewer draws."
        )
    return version


def _restored(tree: Any, version: int, path: Path) -> Result:
    text = tree["bayesdiag"]["json"].to_numpy().tobytes()
    content = json.loads(text, object_hook=decode)
    for older in range(version, FORMAT_VERSION):
        MIGRATIONS[older](content)
    groups = {
        name: node.to_dataset() for name, node in tree.children.items() if name != "bayesdiag"
    }
    result = from_json(content, groups)
    add_former_defaults(result.record)
    if problem := disagreement(result):
        raise DataError(f"{path} was edited or damaged: {problem}. Fit the model again.")
    if _DIGEST in tree.attrs and tree.attrs[_DIGEST] != content_digest(text, tree):
        warning = (
            f"{path.name} was edited or damaged after it was saved, so its numbers may not be "
            "those of its table and options. Fit the model again."
        )
        result.warnings.insert(0, FitWarning(warning, Kind.EDITED))
    return result
