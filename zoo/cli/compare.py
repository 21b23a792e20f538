"""`zoo compare`: how many volatility regimes a series has, whether they recur, and when they changed."""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zoo.cli.inputs import add_series_arguments, load_returns, select_dates
from zoo.cli.outputs import safe_names, write_csv

if TYPE_CHECKING:
    import pandas as pd

_MOST_REGIMES = 8
_RANKING = "ranking.csv"


def add_parser(commands: Any) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        "compare",
        help="rank GARCH models with one regime, change points and recurring regimes",
        description="Rank GARCH models with one regime, change points and recurring regimes by their evidence.",
    )
    parser.add_argument("file", nargs="?", metavar="FILE", help="prices or returns (default: the S&P 500, 1999-2011)")
    add_series_arguments(parser, several=True)
    add = parser.add_argument
    add("--max-regimes", type=int, default=3, metavar="N", help="the most regimes to try (default: 3)")
    add("--draws", type=int, default=1000, metavar="N", help="draws in each of four chains (default: 1000)")
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")
    add("--out", type=Path, default=Path("zoo-results"), metavar="DIR", help="for results (default: zoo-results)")
    add("--cores", type=int, metavar="N", help="the local cores to use (default: all)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    return parser


def _check(arguments: argparse.Namespace) -> None:
    columns = arguments.column or []
    if arguments.file is None and len(columns) > 1 and Path(columns[-1]).is_file():  # --column NAME FILE
        arguments.file = columns.pop()
    if arguments.file is None and (columns or arguments.kind or arguments.units or arguments.sheet):
        raise ValueError("--column, --prices, --returns, --units and --sheet describe a file, and none was given.")
    if not 1 <= arguments.max_regimes <= _MOST_REGIMES:
        raise ValueError(f"--max-regimes must be from 1 to {_MOST_REGIMES}; got {arguments.max_regimes}.")
    for name, least in (("draws", 100), ("seed", 0), ("cores", 1)):
        if (value := getattr(arguments, name)) is not None and value < least:
            raise ValueError(f"--{name} must be at least {least}; got {value}.")
    if arguments.out.exists() and not arguments.out.is_dir():
        raise ValueError(f"--out must be a folder, and {arguments.out} is a file.")


def _build(family: str, regimes: int, units: dict[Any, str], y: "pd.Series") -> Any:
    import pandas as pd

    import zoo

    options: dict[str, Any] = {"regimes": regimes, "units": units[y.name]}
    if regimes > 1 and isinstance(y.index, pd.DatetimeIndex) and (duration := _duration(y.index)):
        options["duration"] = duration
    return getattr(zoo, family)(y, **options)


def _duration(index: "pd.DatetimeIndex") -> int | None:
    """Return the prior's 1111 trading days in weeks or longer steps, or None for daily data."""
    days = (index[1:] - index[:-1]).median().days
    return max(round(1111 / 252 * 365.25 / days), 4) if days >= 5 else None


def _models(most: int, units: dict[Any, str]) -> dict[str, Any]:
    models = {"one regime": partial(_build, "MSGARCH", 1, units)}
    for label, family in (("change point", "CPGARCH"), ("Markov switching", "MSGARCH")):
        models |= {f"{label}, {k} regimes": partial(_build, family, k, units) for k in range(2, most + 1)}
    return models


def _load(arguments: argparse.Namespace) -> tuple[dict[Any, "pd.Series"], dict[Any, str], dict[str, str]]:
    """Return the returns and their units by name, and why any of several columns cannot be used."""
    import pandas as pd

    import zoo

    series, units, failures = {}, {}, {}
    columns = list(dict.fromkeys(arguments.column or [None]))
    for column in columns:
        try:
            if arguments.file is not None:
                y, unit = load_returns(arguments, column)
            else:
                print("Took the S&P 500's daily log returns, in percent.")
                y, unit = select_dates(zoo.data.sp500().loc[:"2011-04-25"].iloc[-3000:], arguments), "percent"
            _build("MSGARCH", arguments.max_regimes, {y.name: unit}, y)  # refuses bad data before any sampling
        except ValueError as error:
            if len(columns) == 1:
                raise
            failures[column] = str(error)
            print(f"error: {column!r}: {error}", file=sys.stderr)
            continue
        if isinstance(y.index, pd.DatetimeIndex) and (duration := _duration(y.index)):
            print(f"The data are not daily, so the prior expects regimes of {duration} observations (4.4 years).")
        series[y.name], units[y.name] = y, unit
    if not series:
        raise ValueError("None of the columns can be used.")
    return series, units, failures


def _print_ranking(table: "pd.DataFrame") -> None:
    ranked = table[table["error"] == ""]
    names = {"log_ml": "log ML", "se": "error", "log_bayes_factor": "log BF", "reading": "evidence against"}
    shown = ranked[["log_ml", "se", "log_bayes_factor", "probability", "reading"]].rename(columns=names)
    shown.index = [name + " *" * (not reliable) for name, reliable in ranked["reliable"].items()]
    if len(shown):
        print(shown.to_string(float_format="{:.2f}".format))
    for name, problems in ranked["problems"][~ranked["reliable"]].items():
        print(f"* Unreliable ({name}): {problems}.")
    if not ranked["reliable"].all():
        print("  More --draws may help.")
    for note in dict.fromkeys(filter(None, table["warnings"])):
        print(f"warning: {note}", file=sys.stderr)
    for name, error in table["error"][table["error"] != ""].items():
        print(f"error: {name}: {error}", file=sys.stderr)


def _print_regimes(model: Any, idata: Any) -> None:
    import pandas as pd

    posterior, shares = idata["posterior"], model.regime_probabilities(idata)
    table = pd.DataFrame({name: posterior[name].mean(("chain", "draw")).values for name in ("omega", "alpha", "beta")})
    table["share of time"] = shares.mean().to_numpy()
    table["sd of returns"] = (shares.mul(model.data**2, axis=0).sum() / shares.sum()).to_numpy() ** 0.5
    print(table.rename_axis("regime").reset_index().to_string(index=False, float_format="{:.3g}".format))
    if len(table) > 1:
        breaks = model.breaks(idata)
        print("\nFirst dates of new regimes, with 95% intervals:" if len(breaks) else "\nNo change has a clear date.")
        if len(breaks):
            print(breaks.to_string(index=False, float_format="{:.2f}".format))


def _report(study: Any, name: Any, table: "pd.DataFrame", stem: Path) -> None:
    """Print one series' answer, and write its fits and its figure."""
    import matplotlib.pyplot as plt

    from zoo.core.atomic import atomic_path, write_bytes

    print(f"\nRanking for {name!r}")
    _print_ranking(table)
    fitted = table.index[table["error"] == ""]
    for label, suffix in zip(fitted, safe_names(fitted), strict=True):
        source = study._path(study._key(name, None, None, label))
        write_bytes(f"{stem}.{suffix.lower()}.nc", source.read_bytes())
    if len(fitted):
        model, idata = study.load(name, model=fitted[0])
        print(f"\nBest: {fitted[0]}. Posterior means:")
        _print_regimes(model, idata)
        figure = model.plot(idata)
        figure.suptitle(f"{name}: {fitted[0]}", parse_math=False)
        with atomic_path(f"{stem}.png") as path, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
            figure.savefig(path, dpi=130)
        plt.close(figure)


def run(arguments: argparse.Namespace) -> None:
    _check(arguments)
    series, units, failures = _load(arguments)

    import matplotlib

    import zoo

    matplotlib.use("Agg")
    options = {"fit": {"draws": arguments.draws}, "folder": arguments.out / "study", "random_seed": arguments.seed}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\d+ of \d+ tasks failed")  # each is printed below
        study = zoo.Study(series, _models(arguments.max_regimes, units), **options)
        table = study.run(arguments.scheduler, cores=arguments.cores).droplevel(["window", "prior"])
    if reused := sum(outcome.reused for outcome in study._outcomes.values()):
        print(f"Reused {reused} of {len(table)} fits from an earlier run with the same data and settings.")
    write_csv(table, arguments.out / _RANKING)
    for name, stem in zip(series, safe_names(list(series)), strict=True):
        _report(study, name, table.xs(name), arguments.out / stem)
    print(f"\nWrote {_RANKING}, the fits and the best model's figure to {arguments.out}.")
    if failed := [*failures, *table.index[table["error"] != ""].unique("series")]:
        raise ValueError(f"The results for {', '.join(map(repr, failed))} are missing or incomplete: see above.")
