"""The arguments that name a series in a file, and the returns that they lead to."""

import argparse
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_READER_OPTIONS = ("dayfirst", "decimal", "date_column", "date_format", "missing", "encoding", "sheet")


def add_series_arguments(parser: argparse.ArgumentParser, several: bool = False) -> None:
    """Add the options that `load_returns` reads. The command adds `file` itself."""
    if several:
        parser.add_argument("--column", metavar="NAME", nargs="+", action="extend", help="the columns to use")
    else:
        parser.add_argument("--column", metavar="NAME", help="the column to use, if the file has several")
    parser.add_argument("--start", metavar="DATE", help="the first return to use, as YYYY-MM-DD")
    parser.add_argument("--end", metavar="DATE", help="the last return to use, as YYYY-MM-DD")
    kind = parser.add_mutually_exclusive_group()
    for name in ("prices", "returns"):
        kind.add_argument(f"--{name}", dest="kind", action="store_const", const=name, help=f"the column holds {name}")
    parser.add_argument("--units", choices=("percent", "decimal"), help="the units of a column of returns")

    group = parser.add_argument_group("if the file is ambiguous")
    order = group.add_mutually_exclusive_group()
    for flag, first, month in (("--dayfirst", True, "February"), ("--monthfirst", False, "January")):
        order.add_argument(flag, dest="dayfirst", action="store_const", const=first, help=f"01/02/2024 is in {month}")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: a point or a comma")
    group.add_argument("--date-column", metavar="NAME", help="the column of dates")
    group.add_argument("--date-format", metavar="FORMAT", help="such as %%d%%m%%Y, or excel for serial numbers")
    group.add_argument("--missing", metavar="MARK", action="append", default=[], help="a mark of missing values")
    group.add_argument("--encoding", metavar="NAME", help="the text encoding, such as cp1250")
    group.add_argument("--sheet", metavar="NAME", help="the worksheet of an .xlsx file")


def _kind(values: "pd.Series") -> str:
    """Returns change sign, so a column that hardly ever does is prices, unless it has no memory."""
    from zoo.core.series import looks_like_prices

    if (values > 0).mean() < 0.95 and values.min() < 0:
        return "prices" if looks_like_prices(values.to_numpy()) else "returns"
    if len(values) >= 50 and not values.rank().autocorr() > 0.5:
        raise ValueError(
            f"The column {values.name!r} is hardly ever negative, unlike returns, and does not move like prices. Pass "
            "--prices or --returns. From gross returns, subtract 1 first."
        )
    return "prices"


def _warn_of_gap(index: "pd.Index") -> None:
    import pandas as pd

    from zoo.core.dates import name_dates

    if isinstance(index, pd.DatetimeIndex) and len(index) > 2:
        steps = index[1:] - index[:-1]
        if steps.max() > max(pd.Timedelta(days=14), 3.5 * steps.median()):
            before, after = (name_dates(index[[steps.argmax() + i]]) for i in (0, 1))
            warnings.warn(f"There are no values between {before} and {after}. It counts as one step.", stacklevel=2)


def load_returns(arguments: argparse.Namespace, column: str | None = None) -> tuple["pd.Series", str]:
    """Return the returns and their units, and print how the file was understood. `column` is one of several."""
    import numpy as np

    from zoo import data
    from zoo.core.dates import name_dates
    from zoo.core.series import recognise_units

    options = {name: getattr(arguments, name) for name in _READER_OPTIONS}
    values = data.read(arguments.file, arguments.column if column is None else column, **options)
    if values.nunique() < 2:
        raise ValueError(f"The column {values.name!r} is constant.")
    kind = arguments.kind or ("returns" if arguments.units else _kind(values))
    if kind == "returns":
        units = arguments.units or recognise_units(values.to_numpy())
        print(f"Took {values.name!r} for returns, in {units} units (--prices and --units override).")
        return select_dates(values, arguments), units
    if arguments.units:
        raise ValueError("--units describes a column of returns. Prices always give returns in percent.")
    print(f"Took {values.name!r} for prices and computed log returns in percent (--returns overrides).")
    returns = select_dates((100 * np.log(values.where(values > 0)).diff()).iloc[1:], arguments)
    used = values.iloc[values.index.get_loc(returns.index[0]) - 1 :].iloc[: len(returns) + 1]
    if (invalid := used <= 0).any():
        raise ValueError(
            f"The prices in {values.name!r} are not positive at {name_dates(used.index[invalid])}. If that marks a "
            "missing price, pass it as --missing. If the column holds returns, pass --returns."
        )
    return returns, "percent"


def select_dates(returns: "pd.Series", arguments: argparse.Namespace) -> "pd.Series":
    """Apply --start and --end, and print the sample."""
    import re

    import pandas as pd

    from zoo.core.dates import name_dates

    for flag, date in (("--start", arguments.start), ("--end", arguments.end)):
        if date is not None and not isinstance(returns.index, pd.DatetimeIndex):
            raise ValueError(f"{flag} needs dates, and the file has none.")
        if date is not None and (
            not re.match(r"\d{4}", date) or pd.isna(pd.to_datetime(date, format="ISO8601", errors="coerce"))
        ):
            raise ValueError(f"{flag} must be a date like 2007-02-27; got {date!r}.")
    chosen = returns.loc[arguments.start : arguments.end]
    if chosen.empty:
        span = f"{name_dates(returns.index[:1])} to {name_dates(returns.index[-1:])}"
        raise ValueError(f"No returns lie between --start and --end. The series runs from {span}.")
    if isinstance(chosen.index, pd.DatetimeIndex):
        print(f"{len(chosen)} returns, {name_dates(chosen.index[:1])} to {name_dates(chosen.index[-1:])}.")
    else:
        print(f"{len(chosen)} returns without dates, taken to be oldest first.")
    _warn_of_gap(chosen.index)
    return chosen
