"""The alternative priors that the papers try."""

from collections.abc import Callable
from typing import Any

import pymc as pm

from zoo.core.arguments import check_choice
from zoo.core.garch_priors import intercept_prior, share_prior
from zoo.core.logit_normal import LogitNormal
from zoo.core.series import PERCENT_IN_UNITS
from zoo.workflow._recipe import Alternative


def _percent(model: Any) -> float:
    return PERCENT_IN_UNITS[model.arguments.get("units", "percent")]


def _unit_intervals(model: Any) -> dict[str, Any]:
    return {"alpha": pm.Uniform.dist(0, 1), "beta": pm.Uniform.dist(0, 1)}


def _uniform(model: Any) -> dict[str, Any]:
    return {"omega": pm.Uniform.dist(0, 25 * _percent(model) ** 2)} | _unit_intervals(model)


def _diffuse(model: Any) -> dict[str, Any]:
    return {
        "omega": intercept_prior(_percent(model), 10),
        "alpha": share_prior(0.25, 10),
        "beta": share_prior(0.75, 10),
    }


def _where_present(name: str, prior: Callable[[Any], Any]) -> Alternative:
    return lambda model: {name: prior(model)} if name in model._default_priors() else {}


def _seven_regimes(model: Any) -> Any:
    if not model.arguments.get("max_regimes"):
        return {}
    return type(model)(model.data, **model.arguments | {"max_regimes": 7}, priors=model._priors.custom)


_PRESETS: dict[str, dict[str, Alternative]] = {
    "bauwens2011": {"uniform": _uniform, "diffuse": _diffuse},
    "he2010": {
        "wider intercepts": lambda model: {"omega": pm.Gamma.dist(1, 1 / (0.4 * _percent(model) ** 2))},
        "uniform alpha and beta": _unit_intervals,
        "more breaks": _where_present("stay", lambda _: LogitNormal.dist(8, 1)),
        "up to 7 regimes": _seven_regimes,
        "heavier tails": _where_present("nu", lambda _: pm.Gamma.dist(1.2, 1 / 10)),
    },
}


def prior_presets(paper: str) -> dict[str, Alternative]:
    """Return a paper's alternatives to our default priors, for `zoo.sensitivity` or `zoo.Study`.

    "bauwens2011" is table 10 of Bauwens, Dufays and Rombouts (2011), for MSGARCH and CPGARCH, and "he2010" is table 4
    of He and Maheu (2010), for SBGARCH. Each entry is a function of the model, and follows its units.
    """
    return dict(_PRESETS[check_choice("paper", paper, _PRESETS)])
