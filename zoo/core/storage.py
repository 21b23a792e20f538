"""Save a model with its fit, and load both."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

import zoo
from samplers.compat import InferenceData, from_groups
from zoo.core import netcdf, signature
from zoo.core.model import Model
from zoo.core.priors import Prior

_DATA_GROUP = "model_data"


def _label(name: Any) -> Any:
    return name if name is None or isinstance(name, str | int) else str(name)


def pack(model: Model, draws: xr.Dataset) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """Return the header and the group from which `unpack` rebuilds the model. The priors are probed at `draws`."""
    name, data = type(model).__name__, model.data
    if name not in zoo.__all__ or getattr(zoo, name) is not type(model):
        raise TypeError(f"Only the zoo's own models can be saved, and {name} is not one.")
    header = signature.sign(model, draws) | {"custom_priors": list(model._priors.custom)}
    header["index_name"] = _label(data.index.name)
    if isinstance(data, pd.DataFrame):
        header["columns"] = [_label(column) for column in data.columns]
    else:
        header["name"] = _label(data.name)
    values = xr.Dataset(
        {"data": (("time", "column")[: data.ndim], data.to_numpy())}, {"time": data.index.rename("time")}
    )
    return header, {_DATA_GROUP: values}


def unpack(header: dict[str, Any], datasets: dict[str, xr.Dataset], priors: Mapping[str, Prior] | None) -> Model:
    """Rebuild the model, taking its group out of `datasets`."""
    family = getattr(zoo, header["model"], None)
    if not (isinstance(family, type) and issubclass(family, Model)):
        raise ValueError(f"The file holds a model of unknown type {header['model']!r}.")
    if missing := [name for name in header["custom_priors"] if name not in (priors or {})]:
        stored = "; ".join(f"{name}: {text}" for name, text in header["priors"].items())
        raise ValueError(f"The model has custom priors for {missing}. Pass them again as priors=. They were: {stored}.")
    values = datasets.pop(_DATA_GROUP)["data"]
    index = values.indexes["time"].rename(header["index_name"])
    if "columns" in header:
        data = pd.DataFrame(values.to_numpy(), index=index, columns=header["columns"])
    else:
        data = pd.Series(values.to_numpy(), index=index, name=header["name"])
    model = family(data, **header["arguments"], priors=priors)
    signature.verify(model, header)
    return model


def save(path: str | os.PathLike[str], model: Model, idata: InferenceData) -> None:
    """Write the model and its fit to a netCDF file that ArviZ can also open. The write is atomic."""
    if not isinstance(model, Model):
        raise TypeError(f"The call is save(path, model, idata), and a {type(model).__name__} is not a model.")
    datasets = model._groups(idata)
    header, data = pack(model, datasets["posterior"])
    netcdf.write(path, "fit", header, datasets | data)


def load(path: str | os.PathLike[str], priors: Mapping[str, Prior] | None = None) -> tuple[Any, InferenceData]:
    """Return the model and the fit that `save` wrote. Custom priors must be passed again, unchanged."""
    kind, header, datasets = netcdf.read(path)
    if kind != "fit":
        raise ValueError(f"{path} holds a {kind}, not a fit." + " Open it with zoo.load_filter." * (kind == "filter"))
    model = unpack(header, datasets, priors)
    return model, from_groups(datasets)
