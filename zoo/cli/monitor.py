"""`zoo monitor`: keep a break filter up to date with a file, and report on today."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zoo.cli.inputs import add_series_arguments, load_returns

if TYPE_CHECKING:
    import pandas as pd

    from zoo.realtime.filter import LiveFilter

_MODEL_OPTIONS = ("max_regimes", "breaks", "innovations")
_FILTER_OPTIONS = ("method", "particles")
_RECENT = 20
_DRAWS = 1000


def add_parser(commands: Any) -> argparse.ArgumentParser:
    summary = "filter a series for volatility breaks; later runs take in only the new rows"
    parser = commands.add_parser("monitor", help=summary, description=summary)
    parser.add_argument("file", metavar="FILE", help="prices or returns")
    parser.add_argument("--state", required=True, type=Path, help="the file that holds the filter between runs")
    add_series_arguments(parser)
    group = parser.add_argument_group("fixed by the first run")
    group.add_argument("--max-regimes", type=int, metavar="N", help="default 5")
    group.add_argument("--breaks", choices=("intercept", "all"), help="default intercept")
    group.add_argument("--innovations", choices=("normal", "t", "jump"), help="default normal")
    group.add_argument("--method", choices=("exact", "liu-west"), help="default exact")
    group.add_argument("--particles", type=int, metavar="N")
    group.add_argument("--seed", type=int, metavar="N", default=0, help="default 0")
    return parser


def _given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _new_rows(seen: "pd.Series", returns: "pd.Series") -> "pd.Series":
    """Return the rows after those seen. The file may have dropped old rows, but must agree where the two overlap."""
    import numpy as np

    from zoo.core.dates import name_dates

    unchanged = "The state is unchanged. Restore the file, or use a new --state to filter it afresh."
    if seen.index[-1] not in returns.index:
        raise ValueError(
            f"The file lacks the last return already seen, that of {name_dates(seen.index[-1:])}. {unchanged}"
        )
    before, now = seen.loc[returns.index[0] :].align(returns.loc[seen.index[0] : seen.index[-1]])
    if (changed := ~np.isclose(before, now, rtol=1e-9, atol=1e-10)).any():
        raise ValueError(
            f"Rows already seen have changed, come or gone: {name_dates(before.index[changed])}. {unchanged}"
        )
    return returns[returns.index > seen.index[-1]]


def _report(filter_: "LiveFilter", units: str, seed: int) -> None:
    from zoo.core.dates import name_dates

    probabilities, forecast = filter_.regime_probabilities, filter_.forecast(1, random_seed=seed)
    recent, mark = filter_.break_probability(_RECENT, draws=_DRAWS, random_seed=seed), "%" * (units == "percent")
    error = (max(recent * (1 - recent), 1 / _DRAWS) / _DRAWS) ** 0.5
    print(f"\nAs of {name_dates(filter_.data.index[-1:])}")
    print(
        f"  Current regime: {probabilities.idxmax()} (probability {probabilities.max():.2f}); regime k follows k breaks"
    )
    print(f"  Regime probabilities: {', '.join(f'{k}: {value:.3f}' for k, value in probabilities.items())}")
    print(f"  Probability of a break in the last {_RECENT} observations: {recent:.3f} (error {error:.3f})")
    print(f"  {filter_.evidence()}")
    print(f"Tomorrow ({name_dates(forecast.dates)})")
    print(f"  Volatility: {forecast.variance.iloc[0] ** 0.5:.4g}{mark}")
    for level in (0.01, 0.05):
        print(f"  Value at risk, {level:.0%}: {forecast.value_at_risk(level).iloc[0]:.4g}{mark}")


def run(arguments: argparse.Namespace) -> None:
    if not arguments.state.resolve().parent.is_dir():
        raise FileNotFoundError(f"The folder of --state, {arguments.state.parent}, does not exist.")
    returns, units = load_returns(arguments)
    import zoo

    if not arguments.state.exists():
        model = zoo.SBGARCH(returns, units=units, **_given(arguments, _MODEL_OPTIONS))
        filter_ = model.filter(**_given(arguments, _FILTER_OPTIONS), random_seed=arguments.seed, progressbar=True)
        filter_.save(arguments.state)
        print(f"Filtered {len(filter_.data)} returns into {arguments.state}.")
    else:
        filter_ = zoo.load_filter(arguments.state)
        stored = filter_._model.arguments | filter_._settings
        for name, value in _given(arguments, (*_MODEL_OPTIONS, *_FILTER_OPTIONS, "units")).items():
            if value != stored[name]:
                raise ValueError(
                    f"{arguments.state} was made with {name} {stored[name]}, not {value}. Use a new --state."
                )
        new, units = _new_rows(filter_.data, returns), stored["units"]
        if len(new):
            filter_.update(new, progressbar=len(new) > 100).save(arguments.state)
        print(f"Took in {len(new)} new row{'s' * (len(new) != 1)}.")
    _report(filter_, units, arguments.seed)
