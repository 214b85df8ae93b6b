"""A fit or a book as one netCDF file. It holds arrays and JSON text only, so loading it runs no code."""

import hashlib
import io
import json
import os
from pathlib import Path

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort._files import atomic_path
from bayesmort._tables import Document

FORMAT_VERSION = 3
_FORMAT, _CHECKSUM = "bayesmort_format", "checksum"
_MAX_BYTES = 32e9


def write(tree: xr.DataTree, path: str | os.PathLike[str]) -> None:
    stamped = tree.copy()
    stamped.attrs = {**tree.attrs, _FORMAT: FORMAT_VERSION, _CHECKSUM: _checksum(tree)}
    with atomic_path(path) as scratch:
        write_netcdf(stamped, scratch)


def write_netcdf(content: xr.DataTree | xr.Dataset, path: Path) -> None:
    """By way of memory: if the disk fills while HDF5 itself is writing, it crashes the process."""
    import dask

    image = io.BytesIO()
    # Where a cluster is Dask's default, xarray would take its lock there, and lose it with a worker.
    with dask.config.set(scheduler="synchronous"):
        content.to_netcdf(image, engine="h5netcdf")
    path.write_bytes(image.getvalue())


def read(path: str | os.PathLike[str]) -> xr.DataTree:
    """The whole file, in memory and checked."""
    if not isinstance(path, str | os.PathLike) or not Path(path).expanduser().is_file():
        raise BayesmortError(f"There is no file {path}. Give the path of one that fit.save wrote.")
    try:
        with xr.open_datatree(
            Path(path).expanduser().resolve(), engine="h5netcdf", decode_cf=False, phony_dims="access"
        ) as lazy:
            _check_header(lazy, path)
            tree = lazy.load().map_over_datasets(_decoded)
    except BayesmortError:
        raise
    except Exception as error:  # HDF5 fails in many ways on a damaged file
        raise BayesmortError(
            f"{path} is not a whole bayesmort fit: it is cut short, damaged or of another kind ({error})."
        ) from error
    version = int(tree.attrs.pop(_FORMAT))
    if tree.attrs.pop(_CHECKSUM, None) != _checksum(tree):
        raise BayesmortError(f"{path} has been changed or damaged since it was saved: its checksum does not match.")
    return migrated(tree, version)


def migrated(tree: xr.DataTree, version: int) -> xr.DataTree:
    """A file of an older format as one of today's. A new key needs no step here if its absence means what it did."""
    if version > 2:
        return tree
    exposure = tree["data"].to_dataset()["exposure"]
    spec, record = _migrated_spec(tree.attrs["spec"], exposure), json.loads(tree.attrs["record"])
    if kept := record["settings"].get("target_spec"):
        record["settings"]["target_spec"] = json.dumps(_migrated_spec(kept, exposure))
    if version == 1 and "lee_carter_kappa" in tree["posterior"] and "target_spec" not in record["settings"]:
        # The first Linear-Link fits hold the draws of the Lee-Carter fit that gives their targets, but not its spec.
        by = {"by": ["population", "sex"]}
        trend = {"age": {"name": "beta", **by}, "period": {"name": "kappa", **by, "process": "random_walk"}}
        target = {"name": "lee_carter", "terms": {"level": {"age": {"name": "alpha", **by}}, "trend": trend}}
        shared = spec.keys() & {"likelihood", "link", "shocks", "exclude_years", "trend_window"}
        record["settings"]["target_spec"] = json.dumps(target | {key: spec[key] for key in shared})
    tree.attrs |= {"spec": json.dumps(spec, ensure_ascii=False), "record": json.dumps(record)}
    return tree


def _migrated_spec(text: str, exposure: xr.DataArray) -> Document:
    spec = json.loads(text.replace("), as its effect on the predictor", ", units='predictor')"))
    if isinstance(window := spec.get("trend_window"), list):
        # A window that held too few years was ignored.
        pandemic = range(first, first + 4) if (first := spec.get("pandemic")) else ()
        passing = [*spec.get("shocks", ()), *map(int, spec.get("year_weights", ())), *pandemic]
        usable = (exposure > 0).any("age") & (exposure["year"] >= window[0]) & ~exposure["year"].isin(passing)
        if usable.sum("year").min() < 3:
            del spec["trend_window"]
            spec["priors"] = {key: one for key, one in spec.get("priors", {}).items() if "_outside_drift" not in key}
    return spec


def _check_header(tree: xr.DataTree, path: str | os.PathLike[str]) -> None:
    if _FORMAT not in tree.attrs:
        raise BayesmortError(f"{path} is a netCDF file, but not a bayesmort fit. Give one that fit.save wrote.")
    if int(tree.attrs[_FORMAT]) > FORMAT_VERSION:
        raise BayesmortError(
            f"{path} has format version {tree.attrs[_FORMAT]}, from a newer bayesmort; this one reads up to version "
            f"{FORMAT_VERSION}. Upgrade bayesmort."
        )
    if tree.nbytes > _MAX_BYTES:
        raise BayesmortError(f"{path} holds {tree.nbytes / 1e9:.0f} GB, beyond the limit of {_MAX_BYTES / 1e9:.0f} GB.")


def _decoded(group: xr.Dataset) -> xr.Dataset:
    """netCDF has no booleans, and gives text back as objects."""
    group = xr.decode_cf(group, decode_times=False, decode_timedelta=False)
    texts = {dim: labels.values.astype(str) for dim, labels in group.coords.items() if labels.dtype.kind in "OT"}
    return group.assign_coords(texts).drop_encoding()


def _checksum(tree: xr.DataTree) -> str:
    """Over the spec, the record and every number: HDF5 itself would read a flipped bit without a word."""
    digest = hashlib.sha256("".join(str(tree.attrs.get(key)) for key in ("spec", "record")).encode())
    for group in sorted(tree.children):
        for _, variable in sorted(tree[group].variables.items(), key=lambda item: str(item[0])):
            values = variable.values
            if values.dtype.kind in "fiub":
                digest.update(np.ascontiguousarray(values, dtype="<f8").data)
            else:
                digest.update("\0".join(map(str, values.flat)).encode())
    return digest.hexdigest()
