import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest

import zoo
from tests.zoo.workflow.toy import Toy, echoing, exact_evidence, noise

OPTIONS = {"cores": 2, "progressbar": False, "random_seed": 1}
Y = noise(60)
SHAPES = {"base": (3, 2), "near": (6, 7), "far": (60, 200)}
PRIORS = {name: {"variance": pm.InverseGamma.dist(*SHAPES[name])} for name in ("near", "far")}


def test_reweighting_and_refitting_both_find_the_closed_forms():
    models = {"plain": Toy(Y), "echo": echoing(Y)}
    result = zoo.sensitivity(models, PRIORS, fit={"draws": 2000}, **OPTIONS)
    assert result.table["method"].xs("plain", level="model").tolist() == ["fit", "reweighted", "refit"]
    for (prior, model), row in result.table.iterrows():
        residuals, (shape, scale) = models[model]._residuals, SHAPES[prior]
        assert abs(row.log_ml - exact_evidence(residuals, shape, scale)) < 4 * row.se < 0.06
        mean = (scale + residuals @ residuals / 2) / (shape + len(Y) / 2 - 1)
        found = result.parameters.loc[model, "variance", prior]
        assert abs(found["mean"] - mean) < 4 * found.mean_se < 0.03
        assert found.sd == pytest.approx(mean / np.sqrt(shape + len(Y) / 2 - 2), rel=0.08)
    assert result.table["rank"].tolist() == [1, 2] * 3
    assert result.breaks.empty
    assert len(result.plot().axes) == 2
    plt.close("all")


def test_the_error_of_a_reweighted_change_is_honest():
    model, z = Toy(Y), []
    exact = exact_evidence(Y, *SHAPES["near"]) - exact_evidence(Y)
    for seed in range(20):
        table = zoo.sensitivity(model, {"near": PRIORS["near"]}, model.fit(random_seed=seed), **OPTIONS).table
        z.append((table["change"].iloc[1] - exact) / table["change_se"].iloc[1])
    assert 0.5 < np.sqrt(np.mean(np.square(z))) < 1.6


@pytest.mark.parametrize(
    ("prior", "method", "reason"),
    [
        ({"variance": pm.Uniform.dist(0, 0.9)}, "refit", "reaches where"),  # its weights would be constant
        ({"variance": pm.Uniform.dist(0, 0.75)}, "reweighted", ""),
        ({"variance": lambda name: pm.HalfNormal("sd", 1) ** 2}, "refit", "other variables"),
        (lambda model: echoing(model.data), "refit", "another model"),
        ({}, "unchanged", ""),
    ],
)
def test_what_the_weights_cannot_show_forces_a_refit(prior, method, reason):
    model = Toy(Y, priors={"variance": pm.Uniform.dist(0, 0.8)})
    row = zoo.sensitivity(model, {"new": prior}, model.fit(random_seed=1), **OPTIONS).table.iloc[1]
    assert row["method"] == method
    assert reason in row["reason"]
    assert row["reliable"]
    if method == "reweighted":
        refitted = zoo.sensitivity(model, {"new": prior}, refit=True, **OPTIONS).table.iloc[1]
        assert refitted["method"] == "refit"
        assert abs(row.log_ml - refitted.log_ml) < 4 * np.hypot(row.se, refitted.se)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="different data"):
        zoo.sensitivity({"a": Toy(Y), "b": Toy(Y[1:])}, PRIORS)
    with pytest.raises(TypeError, match="dictionary of priors"):
        zoo.sensitivity(Toy(Y), PRIORS["near"])
    with pytest.raises(ValueError, match="which no model has"):
        zoo.sensitivity(Toy(Y), zoo.prior_presets("bauwens2011"))
    with pytest.raises(ValueError, match="other data"):
        zoo.sensitivity(Toy(Y), PRIORS, Toy(2 * Y).fit())


class Floored(Toy):
    """The variance is added to a known one, so the likelihood levels off as it goes to zero."""

    def _total(self, inputs, rng=None):
        return super()._total({"variance": inputs["variance"] + 0.45})

    def _loglik(self, parameters, rng):
        return super()._loglik({"variance": parameters["variance"] + 0.45}, rng)


def test_mass_on_a_plateau_beyond_the_draws_forces_a_refit():
    model = Floored(Y, priors={"variance": pm.LogNormal.dist(-1, 1)})
    wide = {"wide": {"variance": pm.LogNormal.dist(-1, 1.3)}}
    row = zoo.sensitivity(model, wide, model.fit(random_seed=1), **OPTIONS).table.iloc[1]
    assert row.pareto_k < 0.5
    assert "never drawn" in row["reason"]


class TwoModes(Toy):
    """A latent choice that fits worse by e^-10 explains the data with a variance e^8 times as large."""

    _latent = ("choice",)

    def _total(self, inputs, rng=None):
        return np.logaddexp(super()._total(inputs), super()._total({"variance": inputs["variance"] / np.exp(8)}) - 10)

    def _loglik(self, parameters, rng):
        return np.full(len(self.data), self._total(parameters) / len(self.data))


def test_a_prior_that_weighs_against_the_drawn_mode_forces_a_refit(monkeypatch):
    model = TwoModes(Y, priors={"variance": pm.LogNormal.dist(0, 1.8)})
    idata, far = model.fit(random_seed=1), {"far": {"variance": pm.LogNormal.dist(8.5, 1.8)}}
    refitted = zoo.sensitivity(model, far, idata, **OPTIONS).table.iloc[1]
    assert "weighs against the modes" in refitted["reason"]
    monkeypatch.setattr("zoo.workflow._reweighting._LARGEST_LOSS", np.inf)
    reweighted = zoo.sensitivity(model, far, idata, **OPTIONS).table.iloc[1]
    assert reweighted["method"] == "reweighted"  # so no other check sees it
    assert refitted.log_ml - reweighted.log_ml > 1
