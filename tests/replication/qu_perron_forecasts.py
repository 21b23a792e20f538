"""Section 7.3 of Qu and Perron, level shifts against SV: python -m tests.replication.qu_perron_forecasts --help"""

import argparse

import numpy as np
import pandas as pd

import zoo
from tests.support import reference_data

FIRST_SAMPLE, HORIZON = 2000, 20


def returns(name):
    """Demeaned log returns, 1980 to 2005, less those beyond 6%."""
    y = (100 * np.log(reference_data(f"{name}_daily.csv")["close"]).diff()).loc["1980":"2005"]
    return (y - y.mean())[y.abs() <= 6]


def summed_errors(result, model):
    """Return the squared error of the variance summed over p days: a row for each origin, a column for each p."""
    rows = result.forecasts.loc[model]
    return ((rows["variance"] - rows["realised"] ** 2).unstack("step").cumsum(axis=1) ** 2).dropna()


def run(name, refit_every, **options):
    y = returns(name)
    fit = {"draws": 500, "chains": 1}
    options |= {"horizon": HORIZON, "refit_every": refit_every, "paths": 1000, "levels": [0.01], "random_seed": 1}
    recursive = {"shifts": zoo.LevelShiftSV(y, future_shifts=False), "recursive SV": zoo.SV(y)}
    results = dict.fromkeys(recursive, zoo.backtest(recursive, FIRST_SAMPLE, fit=fit, **options))
    results["rolling SV"] = zoo.backtest(
        {"rolling SV": zoo.SV(y)}, FIRST_SAMPLE, window=FIRST_SAMPLE, fit=fit, **options
    )
    errors = {model: summed_errors(result, model) for model, result in results.items()}
    ratios = {
        f"against {model}, every {every}": errors["shifts"][::every].mean() / errors[model][::every].mean()
        for model in ("recursive SV", "rolling SV")
        for every in (1, HORIZON)
    }
    scores = {
        model: {
            "log score": result.forecasts.loc[model, 1]["log_score"].sum(),
            "error": result.scores().loc[model, 1].pipe(lambda row: row.log_score_se * row.forecasts),
            "1% hit rate": result.coverage()["rate"][model, 1, 0.01],
            "unreliable fits": (~result.fits["reliable"][model]).sum(),
            "fits": len(result.fits.loc[model]),
        }
        for model, result in results.items()
    }
    return pd.DataFrame(ratios), pd.DataFrame(scores).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refit-every", type=int, default=500, help="the paper has 20, which takes 25 times as long")
    parser.add_argument("--folder", help="keep finished fits here")
    parser.add_argument("--cores", type=int)
    options = vars(parser.parse_args())
    for name in ("sp500", "nasdaq"):
        ratios, scores = run(name, **options)
        print(f"{name}, {len(returns(name))} returns. Mean squared error with level shifts, relative to SV:")
        print(pd.concat([ratios.loc[[1, 5, 10, 20]], ratios.agg(["min", "max"])]).round(3).to_string())
        print(scores.round(4).to_string())


if __name__ == "__main__":
    main()
