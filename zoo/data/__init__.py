"""Example series that our dependencies ship, and a reader for files."""

from zoo.data.examples import nasdaq, sp500
from zoo.data.macro import us_macro
from zoo.data.reader import read

__all__ = ["nasdaq", "read", "sp500", "us_macro"]
