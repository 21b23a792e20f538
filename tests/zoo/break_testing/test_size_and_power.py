from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from tests.replication import smith_designs as study
from tests.replication.smith_designs import Design, Regime

STABLE = Design(500, Regime(1, 0.3, 0.3), Regime(1, 0.3, 0.3))
BROKEN = Design(2500, Regime(1, 0.3, 0.3), Regime(1.8, 0.3, 0.3))  # Smith reports a power of 0.999


def test_a_design_has_its_variances_on_either_side_of_its_break():
    y = Design(200_000, Regime(1, 0.1, 0.5, 10), Regime(1.8, 0.1, 0.8, 10), 0.3).simulate(np.random.default_rng(0))
    np.testing.assert_allclose([y[:60_000].var(), y[60_000:].var()], [1, 1.8], rtol=0.04)


def test_rates_depend_on_neither_the_executor_nor_the_other_designs(monkeypatch):
    monkeypatch.setattr(study, "_BLOCK", 8)
    local = study.rejection_rates([STABLE, BROKEN], 20, random_seed=1, cores=1, progressbar=False)
    with ThreadPoolExecutor(2) as pool:
        alone = study.rejection_rates([STABLE], 20, random_seed=1, executor=pool, progressbar=False)
    pd.testing.assert_frame_equal(local.loc[[str(STABLE)]], alone)
    rates = local["aveLM", "all"].xs(0.05, level="level")
    assert rates[str(STABLE)] < 0.3 and rates[str(BROKEN)] > 0.7
