"""Tie a fit to the model that produced it, so that it is never read under other priors."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from zoo.core.model import Model

ATTRIBUTE = "regime_zoo_signature"
_PROBES = 4


def _responses(model: "Model", probes: dict[str, Any]) -> dict[str, list[Any]]:
    points = model._prior.from_values(probes)
    terms = {f"log prior of {name}": value for name, value in model._prior.log_terms(points).items()}
    return {name: value.tolist() for name, value in (terms | model._prior.outputs(points)).items()}


def sign(model: "Model", posterior: xr.Dataset) -> dict[str, Any]:
    """Describe the model. Priors are told apart by their density at a few draws, since their text can mislead."""
    signed: dict[str, Any] = {"model": type(model).__name__, "arguments": model.arguments, "priors": model.priors}
    static = [rv for rv in model.model.free_RVs if rv.name not in model._latent]
    if all(rv.name in posterior and rv.dtype.startswith("float") for rv in static):
        kept = np.linspace(0, posterior.sizes["draw"] - 1, _PROBES).astype(int)
        probes = {rv.name: posterior[rv.name].isel(chain=0, draw=kept).to_numpy().tolist() for rv in static}
        signed |= {"probes": probes, "responses": _responses(model, probes)}
    return signed


def _agree(found: list[Any], stored: list[Any], is_density: bool) -> bool:
    # PyMC may compute a normalising constant in single precision, and its versions round it differently.
    offset = np.clip(np.nan_to_num(found[0] - stored[0]), -2e-3, 2e-3) if is_density else 0.0
    return np.allclose(np.subtract(found, offset), stored, rtol=1e-6, atol=1e-6 * is_density, equal_nan=True)


def verify(model: "Model", signed: dict[str, Any]) -> None:
    """Raise unless `signed` describes `model`."""
    if signed["model"] != type(model).__name__:
        raise ValueError(f"This is a fit of {signed['model']}, not of {type(model).__name__}.")
    for name, value in signed["arguments"].items():
        if model.arguments.get(name) != value:
            raise ValueError(f"This fit was made with {name}={value!r}, not {model.arguments.get(name)!r}.")
    if "probes" not in signed or set(signed["priors"]) != set(model.priors):
        same = signed["priors"] == model.priors
    else:
        found = _responses(model, signed["probes"])
        same = found.keys() == signed["responses"].keys() and all(
            _agree(found[name], value, name.startswith("log prior")) for name, value in signed["responses"].items()
        )
    if not same:
        priors = "; ".join(f"{name}: {text}" for name, text in signed["priors"].items())
        raise ValueError(f"The priors differ from those of the fit, which were: {priors}.")
