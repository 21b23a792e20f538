"""The arguments that name a series in a file, and the returns that they lead to."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def add_series_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that `load_returns` reads. The command adds `file` itself."""
    parser.add_argument("--column", metavar="NAME", help="the column to use, if the file has several")
    parser.add_argument("--start", metavar="DATE", help="the first return to use, as YYYY-MM-DD")
    parser.add_argument("--end", metavar="DATE", help="the last return to use, as YYYY-MM-DD")
    kind = parser.add_mutually_exclusive_group()
    for name in ("prices", "returns"):
        kind.add_argument(f"--{name}", dest="kind", action="store_const", const=name, help=f"the column holds {name}")
    parser.add_argument("--units", choices=("percent", "decimal"), help="the units of a column of returns")


def load_returns(arguments: argparse.Namespace) -> tuple["pd.Series", str]:
    """Return the returns and their units, and print how the file was understood."""
    import numpy as np

    from zoo import data
    from zoo.core.series import as_series, check_finite, looks_like_prices, name_dates, recognise_units

    values = as_series(data.read(arguments.file, column=arguments.column))
    check_finite(values)
    if values.nunique() < 2:
        raise ValueError(f"The column {values.name!r} is constant or empty.")
    # Returns change sign, so a column that never does is prices however it moves.
    levels = looks_like_prices(values.to_numpy()) or values.min() > 0
    if (arguments.kind or ("prices" if levels else "returns")) == "prices":
        if (invalid := values <= 0).any():
            raise ValueError(
                f"The column {values.name!r} looks like prices, but is not positive at "
                f"{name_dates(values.index[invalid])}. If it holds returns, pass --returns."
            )
        returns, units = (100 * np.log(values).diff()).iloc[1:], "percent"
        print(f"Took {values.name!r} for prices and computed log returns in percent (--returns overrides).")
    else:
        returns, units = values, arguments.units or recognise_units(values.to_numpy())
        print(f"Took {values.name!r} for returns, in {units} units (--prices and --units override).")
    return select_dates(returns, arguments), units


def select_dates(returns: "pd.Series", arguments: argparse.Namespace) -> "pd.Series":
    """Apply --start and --end, and print the sample."""
    import pandas as pd

    from zoo.core.series import name_dates

    for flag, date in (("--start", arguments.start), ("--end", arguments.end)):
        if date is not None and not isinstance(returns.index, pd.DatetimeIndex):
            raise ValueError(f"{flag} needs dates, and the file has none.")
        if date is not None and pd.isna(pd.to_datetime(date, format="ISO8601", errors="coerce")):
            raise ValueError(f"{flag} must be a date like 2007-02-27; got {date!r}.")
    chosen = returns.loc[arguments.start : arguments.end]
    if chosen.empty:
        span = f"{name_dates(returns.index[:1])} to {name_dates(returns.index[-1:])}"
        raise ValueError(f"No returns lie between --start and --end. The series runs from {span}.")
    print(f"{len(chosen)} returns, {name_dates(chosen.index[:1])} to {name_dates(chosen.index[-1:])}.")
    return chosen
