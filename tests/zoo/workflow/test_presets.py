import numpy as np
import pytest

import zoo
from zoo.workflow._recipe import under

Y = zoo.data.sp500().iloc[:300]
CASES = [("bauwens2011", zoo.CPGARCH), ("he2010", lambda y, **options: zoo.SBGARCH(y, innovations="t", **options))]


def models_under(paper, model):
    return {label: under(model, alternative)[0].build() for label, alternative in zoo.prior_presets(paper).items()}


@pytest.mark.parametrize(("paper", "family"), CASES)
def test_each_preset_changes_the_model_and_follows_its_units(paper, family):
    base = family(Y)
    decimal = models_under(paper, family(Y / 100, units="decimal"))
    for label, model in models_under(paper, base).items():
        assert (model.priors, model.arguments) != (base.priors, base.arguments)
        draws = [m._prior.outputs(m._prior.draw_prior(50, np.random.default_rng(0))) for m in (model, decimal[label])]
        np.testing.assert_allclose(draws[0]["omega"], 1e4 * draws[1]["omega"], rtol=1e-5)
        np.testing.assert_allclose(draws[0]["beta"], draws[1]["beta"])


def test_he_and_maheus_presets_are_their_table_4():
    models = models_under("he2010", zoo.SBGARCH(Y, innovations="t"))
    draws = {
        label: m._prior.outputs(m._prior.draw_prior(20_000, np.random.default_rng(0))) for label, m in models.items()
    }
    assert draws["wider intercepts"]["omega"].mean() == pytest.approx(0.4, rel=0.02)
    assert draws["heavier tails"]["nu"].mean() == pytest.approx(12, rel=0.03)
    assert np.median(1 - draws["more breaks"]["stay"]) == pytest.approx(np.exp(-8), rel=0.04)
    assert draws["up to 7 regimes"]["omega"].shape[1] == 7
