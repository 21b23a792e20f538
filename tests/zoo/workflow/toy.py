"""A model with closed forms and a sampler that needs no compilation, for testing the workflow alone."""

import os
import time

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import special, stats

from samplers.compat import from_groups
from samplers.evidence.posterior import IntegratedLikelihood
from zoo.core.futures import Paths
from zoo.core.series import as_returns
from zoo.core.volatility import VolatilityModel


def noise(n=120, seed=0, name="noise"):
    return pd.Series(np.random.default_rng(seed).normal(size=n), pd.bdate_range("2020-01-01", periods=n), name=name)


def exact_evidence(residuals, shape=3.0, scale=2.0):
    n, squares = len(residuals), np.sum(np.square(residuals))
    constant = special.gammaln(shape + n / 2) - special.gammaln(shape) - n / 2 * np.log(2 * np.pi)
    return constant + shape * np.log(scale) - (shape + n / 2) * np.log(scale + squares / 2)


class Toy(VolatilityModel):
    """y_t = echo * y_{t-1} + Normal(0, variance), with `echo` known."""

    def __init__(self, y, echo=0.0, units="percent", priors=None):
        y, units = as_returns(y, least=10, purpose="the toy", units=units)
        self._means = echo * np.append(0.0, y.to_numpy())
        self._residuals = y.to_numpy() - self._means[:-1]
        super().__init__(y, {"echo": echo, "units": units}, priors)

    def _default_priors(self):
        return {"variance": pm.InverseGamma.dist(3, 2)}

    def _declare(self):
        pm.Normal("y", self._means[:-1], self._priors.declare("variance") ** 0.5, observed=self.data, dims="time")
        return ["variance"]

    def _equations(self):
        return self.__doc__

    def plot(self, idata):
        raise NotImplementedError

    def _loglik(self, parameters, rng):
        return stats.norm.logpdf(self._residuals, 0, np.sqrt(parameters["variance"]))

    def _total(self, inputs, rng=None):
        variance, n = inputs["variance"], len(self.data)
        return -0.5 * (n * np.log(2 * np.pi * variance) + self._residuals @ self._residuals / variance)

    def _likelihood(self, datasets, rng):
        return IntegratedLikelihood(["y"], {"variance": self.model["variance"]}, self._total)

    def fit(self, draws=500, *, chains=2, random_seed=None, pause=0.0, log=None, initvals=None, **_):
        """Draw from a fine grid. `log` is a file that gets a line for each fit, and two names of series fail."""
        if log:
            with open(log, "a") as file:
                print(os.getpid(), self.data.name, len(self.data), initvals is not None, file=file)
        time.sleep(pause)
        if self.data.name == "raises":
            raise FloatingPointError("no luck")
        if self.data.name == "dies":
            os._exit(1)
        grid = np.linspace(-9, 9, 20_001)[:, None]
        density, values = self._prior.evaluate(grid)
        weights = special.softmax(density + self._total(values))
        kept = np.random.default_rng(random_seed).choice(len(grid), (chains, draws), p=weights)
        values |= self._prior.to_values(grid)
        coords = {"chain": range(chains), "draw": range(draws)}
        posterior = xr.Dataset({name: (("chain", "draw"), value[kept]) for name, value in values.items()}, coords)
        return from_groups({"posterior": posterior, "observed_data": xr.Dataset({"y": ("time", self.data.to_numpy())})})

    def _ahead(self, parameters, origins, horizon, paths, rng):
        shape, scale = (len(origins), paths, horizon), np.sqrt(parameters["variance"])
        returns, mean = scale * rng.normal(size=shape), np.empty(shape)
        for step in range(horizon):
            mean[..., step] = self.arguments["echo"] * returns[..., step - 1] if step else self._means[origins, None]
            returns[..., step] += mean[..., step]
        return Paths(returns, mean, np.full(shape, scale), np.full(shape, np.inf))


def echoing(y):
    return Toy(y, echo=0.5)


MODELS = {"plain": Toy, "echo": echoing}
