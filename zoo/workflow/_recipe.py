"""A model in a form that can be sent to a worker, rebuilt on other data or priors, and told from any other."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from samplers.compat import InferenceData
from samplers.evidence.result import Evidence
from zoo.core.model import Model
from zoo.core.priors import Prior

# Priors by name, or a function of a model that gives them, or that gives the model to use in its place.
Alternative = Mapping[str, Prior] | Callable[[Model], Mapping[str, Prior] | Model]
_SET_BY_THE_TASK = ("random_seed", "cores", "progressbar", "step")


@dataclass(frozen=True, eq=False)
class Recipe:
    family: type[Model]
    data: pd.Series | pd.DataFrame
    arguments: Mapping[str, Any]
    priors: Mapping[str, Prior] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model) -> "Recipe":
        if not isinstance(model, Model):
            raise TypeError(f"Expected a model, such as zoo.MSGARCH(y), not a {type(model).__name__}.")
        return cls(type(model), model.data, model.arguments, model._priors.custom)

    def build(self) -> Any:
        return self.family(self.data, **self.arguments, priors=self.priors)  # type: ignore[call-arg]

    def rows(self, start: int, stop: int) -> "Recipe":
        return replace(self, data=self.data.iloc[start:stop])

    def is_same_model(self, other: "Recipe") -> bool:
        priors = [{name: id(prior) for name, prior in recipe.priors.items()} for recipe in (self, other)]
        return self.family is other.family and self.arguments == other.arguments and priors[0] == priors[1]

    @cached_property
    def identity(self) -> list[Any]:
        """What the results depend on. A prior's text can hide a change, so its density is probed as well."""
        described: list[Any] = []
        if self.priors:
            model = self.build()
            described.append(model.priors)
            with suppress(ValueError):  # a discrete variable has no unconstrained scale
                density, outputs = model._prior.evaluate(np.sin(np.arange(3 * model._prior.size)).reshape(3, -1))
                # PyMC's versions round a normalising constant differently, so it is left out.
                shape = density - np.nan_to_num(density.max(), neginf=0.0)
                described += [f"{x:.8g}" for values in (shape, *outputs.values()) for x in values.flat]
        return [self.family.__name__, self.data, dict(self.arguments), described]


def under(model: Model, alternative: Alternative) -> tuple[Recipe, list[str]]:
    """Return the model with those of the alternative's priors that it has, and the names of the others."""
    priors = alternative(model) if callable(alternative) else alternative
    if isinstance(priors, Model):
        return Recipe.of(priors), []
    if not isinstance(priors, Mapping):
        raise TypeError(
            'Each alternative is a dictionary of priors, as in {"wide": {"omega": pm.LogNormal.dist(-4, 4)}}; got '
            f"{priors!r}."
        )
    recipe, own = Recipe.of(model), model._default_priors()
    taken = {name: prior for name, prior in priors.items() if name in own}
    return replace(recipe, priors={**recipe.priors, **taken}), [name for name in priors if name not in own]


def check_prior_names(models: list[Model], alternatives: Mapping[str, Alternative]) -> None:
    """An alternative may name a prior that only some of the models have, but not one that none has."""
    for label, alternative in alternatives.items():
        lacking = [set(under(model, alternative)[1]) for model in models]
        if lacking and (unknown := set.intersection(*lacking)):
            valid = ", ".join(dict.fromkeys(name for model in models for name in model._default_priors()))
            raise ValueError(f"{label!r} names the prior {min(unknown)!r}, which no model has. Valid names: {valid}.")


def checked_fit(fit: Mapping[str, Any] | None) -> dict[str, Any]:
    if taken := [name for name in fit or {} if name in _SET_BY_THE_TASK]:
        raise ValueError(f"fit cannot hold {taken[0]!r}: that is set for each task.")
    return dict(fit or {})


def fit_quietly(model: Model, fit: Mapping[str, Any], rng: np.random.Generator, cores: int | None) -> InferenceData:
    """Fit without the warning of unreliable chains, which the caller reports in its table."""
    return model.fit(**{**fit, "compute_convergence_checks": False}, cores=cores, random_seed=rng, progressbar=False)


def named_models(models: Model | Mapping[str, Model]) -> dict[str, Model]:
    """Return a dictionary of models of the same data."""
    named = dict(models) if isinstance(models, Mapping) else {type(models).__name__: models}
    if not named or not all(isinstance(model, Model) for model in named.values()):
        raise TypeError("Expected a model, such as zoo.MSGARCH(y), or a dictionary from names to models.")
    (first, reference), *others = named.items()
    for name, model in others:
        if not model.data.equals(reference.data):
            raise ValueError(f"{first!r} and {name!r} hold different data, so they cannot be compared.")
    return named


def evidence_from(record: Mapping[str, Any]) -> Evidence:
    """Invert `dataclasses.asdict`, after a trip through JSON."""
    return Evidence(**{**record, "problems": tuple(record["problems"])})


def expected_cost(recipe: Recipe) -> float:
    """A rough guide to the time of a fit, which grows with the data and the regimes."""
    return len(recipe.data) * (recipe.arguments.get("regimes") or recipe.arguments.get("max_regimes") or 1) ** 2
