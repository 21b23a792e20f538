"""`zoo test`: whether a GARCH model of a series has a structural break."""

import argparse
from pathlib import Path
from typing import Any

from zoo.cli.inputs import add_series_arguments, load_returns

_ORDERS = {"p": (1, "squared shocks"), "o": (0, "negative shocks"), "q": (1, "the variance"), "ar": (0, "the return")}


def add_parser(commands: Any) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        "test",
        help="test a GARCH model for structural breaks, in seconds",
        description="Fit an AR-GJR-GARCH model by quasi-maximum likelihood and test it for structural breaks.",
    )
    parser.add_argument("file", metavar="FILE", help="a file of prices or returns")
    add_series_arguments(parser)
    model = parser.add_argument_group("model", "The orders are chosen from 0 to 2 unless one of them is given.")
    for name, (default, lagged) in _ORDERS.items():
        model.add_argument(f"--{name}", type=int, metavar="N", help=f"lags of {lagged} (otherwise {default})")
    model.add_argument("--innovations", choices=("normal", "t"), help="chosen by the criterion unless given")
    model.add_argument("--criterion", choices=("bic", "aic"), default="bic", help="chooses the model (default: bic)")
    parser.add_argument(
        "--trim", type=float, default=0.05, metavar="SHARE", help="left out at each end (default: 0.05)"
    )
    parser.add_argument("--lags", type=int, default=5, metavar="N", help="of the residual checks (default: 5)")
    parser.add_argument("--bootstrap", type=int, default=0, metavar="N", help="add p-values from N replications")
    parser.add_argument("--seed", type=int, default=0, help="of the bootstrap (default: 0)")
    parser.add_argument("--csv", type=Path, metavar="PATH", help="write the table of tests")
    parser.add_argument("--plot", type=Path, metavar="PATH", help="write the LM paths, as .png, .pdf or .svg")
    return parser


def _check_outputs(arguments: argparse.Namespace) -> None:
    taken = [Path(arguments.file).resolve()]
    for flag, path in (("--csv", arguments.csv), ("--plot", arguments.plot)):
        if path is not None:
            if path.resolve() in taken:
                raise ValueError(f"{flag} would overwrite {path}, which this command also uses.")
            if path.is_dir() or not path.parent.is_dir():
                raise ValueError(f"{flag} must name a file in a folder that exists; got {path}.")
            taken.append(path.resolve())
    if arguments.plot is not None and arguments.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg; got {arguments.plot}.")


def run(arguments: argparse.Namespace) -> None:
    _check_outputs(arguments)
    from zoo.break_testing.suite import checked_returns, checked_settings, run_tests
    from zoo.core.arguments import check_count
    from zoo.garch.form import Form
    from zoo.garch.likelihood import Likelihood
    from zoo.garch.qmle import rank, smith_grid

    given = {name: order for name in _ORDERS if (order := getattr(arguments, name)) is not None}
    if given:
        orders = {name: default for name, (default, _) in _ORDERS.items()} | given
        kinds = [arguments.innovations] if arguments.innovations else ["normal", "t"]
        forms = [Form.checked(**orders, mean="constant", innovations=kind) for kind in kinds]
    else:
        forms = smith_grid(innovations=arguments.innovations)
    y = checked_returns(load_returns(arguments)[0], min(form.fewest_observations for form in forms))
    settings = checked_settings(len(y), arguments.trim, arguments.lags, arguments.bootstrap)
    seed = check_count("--seed", arguments.seed, 0)
    form, candidates = rank(forms, y, arguments.criterion, "unconditional")
    if len(candidates) > 1:
        print(f"{arguments.criterion.upper()} chose {form} among {len(candidates)} models.")
    tests = run_tests(Likelihood(form, y.to_numpy(), "unconditional"), y.index, *settings, seed)
    print(f"\n{tests}")
    if arguments.csv is not None:
        from zoo.cli.outputs import write_csv

        write_csv(tests.table, arguments.csv)
    if arguments.plot is not None:
        import matplotlib

        from zoo.core.atomic import atomic_path

        matplotlib.use("Agg")
        with atomic_path(arguments.plot) as partial:
            tests.plot().savefig(partial, format=arguments.plot.suffix[1:].lower(), dpi=120)
