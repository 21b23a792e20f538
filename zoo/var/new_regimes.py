"""Regimes that come after the sample, drawn from the meta-distribution."""

import warnings

import numpy as np
import pymc as pm
from scipy import special

from samplers.graph.batched import draw_given, evaluate_given
from samplers.graph.space import Arrays, parents
from samplers.weights import resample
from zoo.core.notices import ReliabilityWarning


def _regime_variables(model: pm.Model, names: list[str], values: Arrays) -> set[str]:
    """Return the variables of which each regime has its own entries, as against those of the meta-distribution."""
    found = {name for name, dims in model.named_vars_to_dims.items() if {"regime", "break"} & set(dims or ())}
    for name in found & set(names):
        for rv in (rv for rv in parents(model, [model[name]]) if rv.name not in found):
            # It has no such dimension, so see how many regimes its last entry moves.
            pair = {other: np.repeat(value[:1], 2, axis=0) for other, value in values.items()}
            pair[rv.name].reshape(2, -1)[1, -1] *= 1.001
            before, after = evaluate_given(model, [model[name]], pair)[0]
            if (before != after).reshape(len(before), -1).any(axis=1).sum() == 1 and (rv.ndim or len(before) > 1):
                found.add(rv.name)
    return found


def add_regimes(model: pm.Model, draws: Arrays, values: Arrays, extra: int, rng: np.random.Generator) -> Arrays:
    """Append `extra` regimes to the parameters `draws`, from the last regime's prior given the hyperparameters.

    `values` holds the same draws of the model's free variables.
    """
    names = [name for name in draws if model.named_vars_to_dims[name][0] in ("regime", "break")]
    varying = _regime_variables(model, names, values)
    held, count = {name: value for name, value in values.items() if name not in varying}, len(draws["cov"])
    added = [draw_given(model, [model[name][-1:] for name in names], held, count, rng) for _ in range(extra)]
    return draws | {name: np.concatenate([draws[name], *new], axis=1) for name, *new in zip(names, *added, strict=True)}


def surviving_draws(lasted: np.ndarray, stay: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The fit takes its last regime to be endless. Now that it can end, resample by its having `lasted` so far."""
    weights = special.softmax(special.xlogy(lasted, stay))
    if not weights @ weights * len(weights) < 20:
        warnings.warn(
            "The prior for stay makes a regime as long as the last one very unlikely, so the forecast rests on "
            f"about {1 / (weights @ weights):.0f} draws. Use the model average, by max_regimes alone.",
            ReliabilityWarning,
            stacklevel=4,
        )
    return resample(weights, rng)
