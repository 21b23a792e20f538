"""Save a live filter, and resume it."""

import os
from collections.abc import Mapping

import numpy as np
import xarray as xr

from zoo.core import netcdf
from zoo.core.priors import Prior
from zoo.core.storage import pack, unpack
from zoo.realtime.filter import LiveFilter
from zoo.realtime.model import SBGARCH


def save_filter(path: str | os.PathLike[str], filter_: LiveFilter) -> None:
    model = filter_._model
    probes = model._prior.to_values(filter_._engine.cloud(filter_._state).points)
    draws = {name: (("chain", "draw", *_dims(name, values)[1:]), values[None]) for name, values in probes.items()}
    header, data = pack(model, xr.Dataset(draws))
    state = {name: (_dims(name, values), values) for name, values in filter_._state.items() if not name.startswith("_")}
    history = xr.Dataset(
        {"history": (("time", "column"), np.array(filter_._rows))},
        {"time": filter_._index.rename("time"), "column": filter_._recorder.columns},
    )
    netcdf.write(
        path, "filter", header | {"filter": filter_._settings}, data | {"state": xr.Dataset(state), "history": history}
    )


def _dims(name: str, values: np.ndarray) -> list[str]:
    return [f"{name}_{axis}" for axis in range(values.ndim)]


def load_filter(path: str | os.PathLike[str], priors: Mapping[str, Prior] | None = None) -> LiveFilter:
    """Return the filter that `save` wrote, ready for updates. Custom priors must be passed again, unchanged."""
    kind, header, datasets = netcdf.read(path)
    if kind != "filter":
        raise ValueError(f"{path} holds a {kind}, not a filter. Open it with zoo.load.")
    model, history = unpack(header, datasets, priors), datasets["history"]["history"]
    assert isinstance(model, SBGARCH)
    state = {str(name): np.array(values.to_numpy(), order="C") for name, values in datasets["state"].items()}
    index = history.indexes["time"].rename(header["index_name"])
    return LiveFilter(model, header["filter"], state, index, list(history.to_numpy()))
