"""Example series that our dependencies ship, and a reader for files."""

from zoo.data._examples import nasdaq, sp500, us_macro
from zoo.data._reader import read

__all__ = ["nasdaq", "read", "sp500", "us_macro"]
