import numpy as np
import pytest

import zoo
from samplers import Evidence


def test_models_are_ranked_read_and_marked():
    table = zoo.compare(
        {
            "far": Evidence(-106.0, 0.1, "bridge", problems=("R-hat of omega is 1.20",)),
            "best": Evidence(-100.0, 0.3, "bridge"),
            "close": Evidence(-100.5, 0.4, "chib"),
            "behind": Evidence(-103.5, 0.1, "bridge"),
        }
    )
    assert table.index.tolist() == ["best", "close", "behind", "far"]
    assert table["reading"].tolist() == ["best", "bare mention (within error)", "strong", "very strong"]
    assert table["reliable"].tolist() == [True, True, True, False]
    assert table.loc["close", ["log_bayes_factor", "log_bayes_factor_se"]].tolist() == pytest.approx([-0.5, 0.5])
    odds = np.exp([0, -0.5, -3.5, -6])
    np.testing.assert_allclose(table["probability"], odds / odds.sum())


def test_models_of_different_data_are_refused():
    with pytest.raises(ValueError, match="different data"):
        zoo.compare({name: Evidence(-1.0, 0.1, "bridge", data_id=name) for name in "ab"})
