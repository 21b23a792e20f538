"""PyMC step methods, sequential filters and marginal-likelihood estimators."""

from importlib import import_module
from typing import Any

# Imported on first use, so that a kernel can be loaded without PyMC.
_EXPORTS = {
    "AuxiliaryParticleFilter": "steps.auxiliary_particle_filter",
    "Evidence": "evidence.result",
    "IntegratedLikelihood": "evidence.posterior",
    "ParticleGibbs": "steps.particle_gibbs",
    "SimulationSmoother": "steps.simulation_smoother",
    "VARGibbs": "steps.var_gibbs",
    "bridge_sampling": "evidence.bridge",
    "chib": "evidence.chib",
    "gelfand_dey": "evidence.gelfand_dey",
    "switching_likelihood": "evidence.switching",
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'samplers' has no attribute {name!r}")
    return getattr(import_module(f"samplers.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return __all__
