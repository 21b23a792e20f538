"""`zoo compare`: how many volatility regimes a series has."""

import argparse
from typing import Any


def add_parser(commands: Any) -> argparse.ArgumentParser:
    return commands.add_parser("compare")


def run(arguments: argparse.Namespace) -> None:
    raise NotImplementedError
