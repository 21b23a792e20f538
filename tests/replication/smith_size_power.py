"""Tables 1 to 5 of Smith (2008) beside ours: python -m tests.replication.smith_size_power --help"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from tests.replication import smith_designs as study

DESIGNS = {
    "size": study.size_designs(),
    "power": study.power_designs(),
    "size-t": study.size_designs(7.5),
    "power-t": study.power_designs(7.5),
    "tails": study.tail_designs(),
}
NAMES = ["supLM", "aveLM", "expLM", "IT", "IT(z)", "robust", "robust(z)", "WAR", "WARCH"]
PAPER = pd.read_csv(Path(__file__).with_name("smith_rejections.csv"), sep=";", comment="#", index_col=[0, 1]) / 1000


def run(part, replications=1000, **options):
    """Return our rejection rates, the paper's, and the differences in Monte Carlo errors of the two."""
    ours = study.rejection_rates(DESIGNS[part], replications, **options).set_axis(NAMES, axis=1)
    ours = ours[ours.index.isin(PAPER.index)]
    paper = PAPER.loc[ours.index]
    pooled = ((replications * ours[paper.columns] + 1000 * paper) / (replications + 1000)).clip(0.001, 0.999)
    return ours, paper, (ours[paper.columns] - paper) / np.sqrt(pooled * (1 - pooled) * (1 / replications + 1 / 1000))


def markdown(ours, paper, z):
    """Percent rejected: ours, then the paper's, in bold where they are more than 3 errors apart."""
    lines = [f"| design | level | {' | '.join(NAMES)} |", "|" + " --- |" * (len(NAMES) + 2)]
    for key, row in ours.iterrows():
        cells = {name: f"{100 * rate:.1f}" for name, rate in row.items()}
        for name in paper:
            mark = "**" if abs(z.loc[key, name]) > 3 else ""
            cells[name] = f"{mark}{cells[name]} / {100 * paper.loc[key, name]:.1f}{mark}"
        lines.append(f"| {key[0]} | {key[1]:.0%} | {' | '.join(cells.values())} |")
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cores", type=int)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    parser.add_argument("--folder", help="keeps finished tasks, so that a rerun resumes")
    given = parser.parse_args()
    options = {"random_seed": given.seed, "cores": given.cores, "executor": given.scheduler, "folder": given.folder}
    for part in given.parts:
        ours, paper, z = run(part, given.replications, **options)
        print(f"\n{part}\n\n{markdown(ours, paper, z)}\n")
        print(pd.DataFrame({"mean z": z.mean(), "cells beyond 3": (z.abs() > 3).sum(), "of": len(z)}).round(2).T)


if __name__ == "__main__":
    main()
