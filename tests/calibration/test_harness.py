import pytest

from tests.calibration.harness import assert_calibrated


def normal_mean(shift, spread):
    def replicate(rng):
        mean = rng.normal()
        y = rng.normal(mean)
        return {"mean": (mean, rng.normal(y / 2 + shift, spread * 0.5**0.5, 200))}

    return replicate


def test_an_exact_posterior_passes(monkeypatch):
    monkeypatch.delenv("ZOO_WRITE_FIGURES", raising=False)
    assert_calibrated("exact", normal_mean(0, 1), 300)


@pytest.mark.parametrize("shift, spread", [(0.25, 1), (0, 0.7), (0, 1.4)])
def test_a_shifted_narrow_or_wide_posterior_fails(shift, spread, monkeypatch):
    monkeypatch.delenv("ZOO_WRITE_FIGURES", raising=False)
    with pytest.raises(AssertionError):
        assert_calibrated("wrong", normal_mean(shift, spread), 300)
