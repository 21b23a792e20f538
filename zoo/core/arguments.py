"""Check a user's arguments, and name the one that is wrong."""

import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np


def check_choice(name: str, value: Any, choices: Collection[Any]) -> Any:
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def check_count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    if most is not None and int(value) > most:
        raise ValueError(f"{name} can be at most {most}; got {value!r}.")
    return int(value)


def checked_parameters(given: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]]) -> dict[str, np.ndarray]:
    """Return a user's parameter values as finite arrays of the given shapes. A number stands for every entry."""
    if unknown := [name for name in given if name not in shapes]:
        raise ValueError(f"There is no parameter named {unknown[0]!r}. The valid names are: {', '.join(shapes)}.")
    if missing := [name for name in shapes if name not in given]:
        raise ValueError(f"These parameters are missing: {', '.join(missing)}.")
    values = {}
    for name, shape in shapes.items():
        value = np.asarray(given[name], dtype=float)
        if value.shape != shape and value.size != 1:
            raise ValueError(f"{name} must have shape {shape}, not {value.shape}.")
        if not np.isfinite(value).all():
            raise ValueError(f"{name} must be finite; got {value}.")
        values[name] = np.full(shape, value.item()) if value.size == 1 else value.copy()
    return values


def check_probability(name: str, value: Any) -> float:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
        raise ValueError(f"{name} is a probability, and must lie between 0 and 1; got {value!r}.")
    return float(value)
