"""Table 11 of Bauwens, Dufays and Rombouts for the S&P 500: python -m tests.replication.bauwens_priors --help"""

import argparse

import zoo

# For each prior and family, the paper's best number of regimes and its log marginal likelihood.
PAPER = {
    "uniform": {"CP": (4, -4493.14), "MS": (2, -4491.72)},
    "base": {"CP": (3, -4503.05), "MS": (2, -4497.99)},
    "diffuse": {"CP": (1, -4508.94), "MS": (2, -4504.99)},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="keep finished fits here")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--refit", action="store_true", help="refit even where the draws could be reweighted")
    y = zoo.data.sp500().loc[:"2011-04-25"].iloc[-3000:]
    models = {"one regime": zoo.MSGARCH(y, regimes=1)}
    models |= {f"CP {k}": zoo.CPGARCH(y, regimes=k) for k in (2, 3, 4)}
    models |= {f"MS {k}": zoo.MSGARCH(y, regimes=k) for k in (2, 3)}
    result = zoo.sensitivity(models, zoo.prior_presets("bauwens2011"), random_seed=1, **vars(parser.parse_args()))
    print(result)
    for prior, families in PAPER.items():
        for family, (regimes, log_ml) in families.items():
            ours = result.table["log_ml"][prior].filter(regex=f"one|{family}")
            print(f"{prior}, {family}: best is {ours.idxmax()}, {ours.max():.2f}; the paper's is {regimes}, {log_ml}")


if __name__ == "__main__":
    main()
