"""Informative priors under which short simulated series stay tame, and exact draws from a model's prior."""

import numpy as np
import pymc as pm

import zoo
from samplers.graph.batched import draw_given
from samplers.graph.regime_path import draw_path
from tests.support import reach_probabilities
from zoo.core.paths import change_point_transition


def tame_priors(width, terms):
    """Every level is random and none is the default. The scalars' families are not conjugate to anything."""
    mixed = np.eye(terms) + 0.3
    return {
        "b_0": pm.Normal.dist(np.linspace(-0.1, 0.1, terms), 0.15),
        "B_0": zoo.InverseWishart.dist(terms + 5, 0.15 * mixed),
        "Omega_0": zoo.InverseWishart.dist(width + 6, 15 * (np.eye(width) + 0.5)),
        "v_0": pm.LogNormal.dist(1.5, 0.5),
        "alpha_0": pm.Gamma.dist(6.0, 1.0),
        "beta_0": pm.Uniform.dist(0.4, 2.0),
    }


def prior_draws(m, count, rng):
    """Draws of the static variables and the parameters. With fixed regimes, they are given that all occur."""
    names = list(dict.fromkeys([rv.name for rv in m.model.free_RVs if rv.name != "regime_path"] + m.parameters))
    draws = dict(zip(names, draw_given(m.model, [m.model[name] for name in names], {}, count, rng), strict=True))
    if m.arguments["regimes"] in (None, 1):
        return draws
    kept = rng.random(count) < reach_probabilities(draws["stay"], len(m.data) - m.arguments["lags"])
    return {name: value[kept] for name, value in draws.items()}


def prior_path(m, stay, rng):
    ends = np.eye(len(stay) + 1)
    final = ends[-1] if m.arguments["regimes"] else np.ones(len(ends))
    return draw_path(change_point_transition(stay), ends[0], final, len(m.data) - m.arguments["lags"], rng)
