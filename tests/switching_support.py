"""Switching models whose data can be set, and exact draws from them, for joint-distribution tests."""

import numpy as np
import pymc as pm
import pytest

import zoo
from samplers.filters.switching import member
from samplers.graph.regime_path import draw_path
from samplers.graph.space import ParameterSpace
from samplers.graph.switching import SwitchingParts
from tests.support import reach_probabilities
from zoo.switching.returns import draw_returns


class Changeable:
    """A family's own model, but for two things: the data can be set, and the first variance does not depend on them."""

    def __init__(self, family, n, **options):
        self._n, declare = n, zoo.SwitchingGARCH

        def settable(name, *arguments, observed, **given):
            return declare(name, *arguments, observed=pm.Data("data", observed), **given | {"initial_variance": 1.0})

        with pytest.MonkeyPatch.context() as patch:
            for module in ("zoo.switching.free_regimes", "zoo.realtime.model"):
                patch.setattr(f"{module}.SwitchingGARCH", settable)
            self.model = family(np.random.default_rng(0).standard_normal(n), **options).model
        self.parts = SwitchingParts(self.model)
        self.space = ParameterSpace(self.model, self.parts.summed, self.parts.inputs)

    def parameters(self, count, rng):
        if self.parts.final.all():
            return self.space.draw_prior(count, rng)
        draws = self.space.draw_prior(40 * count, rng)  # conditioned on every regime occurring
        chances = reach_probabilities(self.space.to_values(draws)["stay"], self._n)
        return draws[rng.random(len(draws)) * chances.max() < chances][:count]

    def simulate(self, vector, rng):
        """Draw a path and data given the parameters, set the data, and return the PyMC point."""
        system = member(self.space.evaluate(vector[None])[1], 0)
        path = draw_path(system["transition"], system["initial"], self.parts.final, self._n, rng)
        kind = self.parts.returns.owner.op.kind
        self.model["data"].set_value(draw_returns(system["table"], kind, path[None], 1.0, rng)[0][0])
        return self.space.to_point(vector) | {"regime_path": path}
