"""A program written against a release keeps working: nothing recorded in `fixtures/public-interface.txt` may go.

After adding to the interface, record it with `python -m tests.test_public_interface`, which removes no line.
"""

import argparse
import inspect
import re
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path

import samplers
import zoo
from zoo.cli import compare, monitor, test

RECORD = Path(__file__).parent / "fixtures" / "public-interface.txt"
# What the public functions return.
RESULTS = {
    "zoo.break_testing.result": "BreakTests",
    "zoo.core.forecast": "Forecast",
    "zoo.garch.qmle": "GARCHEstimate",
    "zoo.realtime.filter": "LiveFilter",
    "zoo.stochastic.egarch_estimate": "EGARCHEstimate",
    "zoo.stochastic.long_memory": "LongMemoryCheck",
    "zoo.stochastic.sv_estimate": "SVEstimate",
    "zoo.var.forecast": "VARForecast",
    "zoo.workflow._backtest_result": "Backtest",
    "zoo.workflow._sensitivity_result": "Sensitivity",
}
FOR_PYMC = {"competence", "default_blocked", "name", "set_rng", "setup_chain", "stats_dtypes_shapes"}
FOR_PYMC |= {"logp", "rv_op", "rv_type", "support_point"}


def arguments(function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "cls")]
    text = [f"{p.name}={p.default!r}" if p.default is not p.empty else p.name for p in parameters]
    named = [
        (p.kind is p.KEYWORD_ONLY, one) for p, one in zip(parameters, text, strict=True) if "VAR" not in p.kind.name
    ]
    return [one if by_name else f"{place}:{one}" for place, (by_name, one) in enumerate(named)]


def is_method(value):
    return inspect.isfunction(value) or inspect.ismethod(value)


def members(label, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith(("zoo.", "samplers."))]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    constructors = [base.__init__ for base in ours if "__init__" in vars(base) and not is_dataclass(base)]
    names |= {name for one in constructors for name in re.findall(r"self\.(\w+)", inspect.getsource(one))}
    for name in sorted(name for name in names - FOR_PYMC if not name.startswith("_")):
        yield f"{label}.{name}", arguments(value) if is_method(value := getattr(kind, name, None)) else []


def interface():
    for module in (zoo, zoo.data, samplers):
        for name in sorted(set(module.__all__) - {"data"}):
            label, value = f"{module.__name__}.{name}", getattr(module, name)
            call = value.__init__ if inspect.isclass(value) else value
            yield label, arguments(call) if inspect.isfunction(call) else []
            yield from members(label, value) if inspect.isclass(value) else ()
    for module, name in RESULTS.items():
        yield from members(name, getattr(import_module(module), name))
    for command in (compare, monitor, test):
        parser = command.add_parser(argparse.ArgumentParser(prog="zoo").add_subparsers())
        yield parser.prog, [flag for action in parser._actions for flag in action.option_strings]


def recorded():
    lines = RECORD.read_text().splitlines()
    return {label: parts.split("; ") if parts else [] for label, _, parts in (line.partition(" | ") for line in lines)}


def test_the_interface_is_the_recorded_one():
    now, before = dict(interface()), recorded()
    assert {label: set(parts) for label, parts in now.items()} == {label: set(parts) for label, parts in before.items()}


if __name__ == "__main__":
    merged = recorded()
    for label, parts in interface():
        merged[label] = list(dict.fromkeys(merged.get(label, []) + parts))
    RECORD.write_text("".join(f"{label} | {'; '.join(parts)}".rstrip(" |") + "\n" for label, parts in merged.items()))
