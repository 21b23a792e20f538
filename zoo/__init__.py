"""PyMC models for structural breaks and regime switching."""

from importlib import import_module
from typing import Any

# Imported on first use, so that `zoo --help` does not wait for PyMC.
_EXPORTS = {
    "BreakVAR": "var.model",
    "CPGARCH": "switching.change_point",
    "ChangePointPath": "core.paths",
    "EGARCH": "stochastic.egarch",
    "GARCH": "garch.model",
    "InverseWishart": "var.inverse_wishart",
    "LevelShiftSV": "stochastic.level_shift",
    "LogVariance": "stochastic.distributions",
    "MSGARCH": "switching.markov",
    "MarkovPath": "core.paths",
    "ReliabilityWarning": "core.notices",
    "SBGARCH": "realtime.model",
    "SV": "stochastic.sv",
    "ShiftingLevel": "stochastic.distributions",
    "SplineGARCH": "garch.spline",
    "StochasticReturns": "stochastic.distributions",
    "Study": "workflow.study",
    "SwitchingGARCH": "switching.returns",
    "SwitchingVAR": "var.observations",
    "UnitsWarning": "core.notices",
    "backtest": "workflow.backtest",
    "break_tests": "break_testing.suite",
    "compare": "workflow.compare",
    "compare_volatility": "workflow.compare_volatility",
    "load": "core.storage",
    "load_filter": "realtime.storage",
    "prior_presets": "workflow.presets",
    "save": "core.storage",
    "sensitivity": "workflow.sensitivity",
}
__all__ = ["data"]
__all__ += _EXPORTS


def __getattr__(name: str) -> Any:
    if name == "data":
        return import_module("zoo.data")
    if name not in _EXPORTS:
        raise AttributeError(f"module 'zoo' has no attribute {name!r}")
    return getattr(import_module(f"zoo.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return __all__
