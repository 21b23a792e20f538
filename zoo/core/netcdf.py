"""Groups of arrays and a JSON header in one netCDF file, written atomically."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.core.atomic import atomic_path

FORMAT_VERSION = 1
_INDEX = "regime_zoo_index"
_JSON_ATTRIBUTES = "regime_zoo_json_attributes"


def _encode(dataset: xr.Dataset) -> xr.Dataset:
    """netCDF has no time zones, periods or nested attributes; store what restores them."""
    dataset = dataset.drop_encoding()
    for name, index in dataset.indexes.items():
        if isinstance(index, pd.PeriodIndex):
            values, note = index.to_timestamp(), {"period": index.freqstr}
        elif isinstance(index, pd.DatetimeIndex):
            values = index.tz_convert(None) if index.tz else index
            note = {"unit": index.unit, "zone": _zone_name(index), "freq": index.freqstr}
        else:
            continue
        dataset = dataset.assign_coords({name: (name, values.to_numpy(), {_INDEX: json.dumps(note)})})
    native = (str, int, float, np.number, np.ndarray)
    nested = [key for key, value in dataset.attrs.items() if isinstance(value, bool) or not isinstance(value, native)]
    encoded = {key: json.dumps(dataset.attrs[key], default=str) for key in nested}
    return dataset.assign_attrs(encoded | {_JSON_ATTRIBUTES: json.dumps(nested)})


def _zone_name(index: pd.DatetimeIndex) -> str | None:
    if index.tz is None:
        return None
    name = pd._libs.tslibs.timezones.get_timezone(index.tz)
    return name if isinstance(name, str) else str(index.tz)


def _decode(dataset: xr.Dataset) -> xr.Dataset:
    for name in list(dataset.indexes):
        if _INDEX in dataset[name].attrs:
            note, index = json.loads(dataset[name].attrs[_INDEX]), dataset.indexes[name]
            if "period" in note:
                index = index.to_period(note["period"])
            else:
                index = index.as_unit(note["unit"])
                index = index.tz_localize("UTC").tz_convert(note["zone"]) if note["zone"] else index
                if note["freq"] and index.equals(pd.date_range(index[0], periods=len(index), freq=note["freq"])):
                    index = pd.DatetimeIndex(index, freq=note["freq"])
            dataset = dataset.assign_coords({name: index})
    for key in json.loads(dataset.attrs.pop(_JSON_ATTRIBUTES, "[]")):
        dataset.attrs[key] = json.loads(dataset.attrs[key])
    return dataset


def write(
    path: str | os.PathLike[str], kind: str, header: Mapping[str, Any], datasets: Mapping[str, xr.Dataset]
) -> None:
    tree = xr.DataTree.from_dict({name: _encode(dataset) for name, dataset in datasets.items()})
    tree.attrs = {"regime_zoo_format": FORMAT_VERSION, "regime_zoo_kind": kind, "regime_zoo_header": json.dumps(header)}
    # Paths of small integers shrink a hundredfold; floats would not repay the time.
    encoding = {
        f"/{group}": {name: {"zlib": True} for name, v in dataset.items() if v.dtype.kind == "i" and v.size > 1000}
        for group, dataset in datasets.items()
    }
    with atomic_path(path) as partial:
        tree.to_netcdf(partial, engine="h5netcdf", encoding=encoding)


def read(path: str | os.PathLike[str]) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
    """Return the kind, the header and the groups that `write` was given."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            tree.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is damaged or is not a netCDF file: {error}") from error
    if "regime_zoo_format" not in tree.attrs:
        raise ValueError(f"{path} was not saved by regime-zoo. Try az.from_netcdf.")
    if (version := int(tree.attrs["regime_zoo_format"])) > FORMAT_VERSION:
        raise ValueError(f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. Upgrade it.")
    datasets = {name: _decode(child.to_dataset()) for name, child in tree.children.items()}
    return tree.attrs["regime_zoo_kind"], json.loads(tree.attrs["regime_zoo_header"]), datasets
