"""PyMC distributions for stochastic volatility. `pm.sample` gives their paths to `samplers.SimulationSmoother`."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters, normal_lcdf
from pytensor.graph.basic import Constant
from pytensor.tensor.variable import TensorVariable
from scipy import signal, special

import samplers.steps.simulation_smoother  # noqa: F401 (importing registers the step)
from samplers.compat import draws_in_python
from samplers.graph.state_space import LogVarianceRV, ReturnsRV, ShiftingLevelRV, is_a, parameters_of, upstream
from samplers.kernels.log_chi_square import SEVEN_NORMALS
from samplers.kernels.sv_laplace import LOG_2PI, MEAN_ABS
from zoo.core.arguments import check_count
from zoo.core.tensors import draw_batch, last_length
from zoo.stochastic.priors import LEVEL_SD

draws_in_python("(log_variance|shifting_level|stochastic_returns|mixture_returns)")
# The mean square of percent returns that round to 0.00, roughly.
ZERO_SQUARE = 1e-5


def shock_variance(sigma: Any, psi: Any, tilt: Any) -> Any:
    """Return the variance of the whole innovation of h."""
    return sigma**2 + psi**2 + (1 - MEAN_ABS**2) * tilt**2


def news(e: Any, psi: Any, tilt: Any) -> Any:
    """Return what a standardised return adds to the next log variance."""
    return psi * e + tilt * (abs(e) - MEAN_ABS)


def autoregression(mu: float, phi: float, first: float, innovations: np.ndarray) -> np.ndarray:
    """Return the path that starts at `first` and has one more entry than `innovations`."""
    return mu + signal.lfilter([1.0], [1.0, -phi], np.concatenate([[first - mu], innovations]))


def draw_level(shift_sigma: float, shift_prob: float, first: float, n: int, rng: np.random.Generator) -> np.ndarray:
    return np.cumsum(np.append(first, shift_sigma * rng.standard_normal(n - 1) * (rng.random(n - 1) < shift_prob)))


def _scalars(**values: Any) -> list[TensorVariable]:
    tensors = {name: pt.as_tensor(value) for name, value in values.items()}
    if arrays := [name for name, tensor in tensors.items() if tensor.ndim]:
        raise ValueError(f"{arrays[0]} must be a single number. Declare a path for each series.")
    return [pt.constant(float(x.data), dtype="float64") if isinstance(x, Constant) else x for x in tensors.values()]


def _has_news(psi: TensorVariable, tilt: TensorVariable) -> bool:
    return not all(isinstance(x, Constant) and not x.data.any() for x in (psi, tilt))


def _log_normal(x: Any, sd: Any) -> TensorVariable:
    return -0.5 * ((x / sd) ** 2 + LOG_2PI) - pt.log(sd)


def _innovations(h: Any, mu: Any, phi: Any) -> Any:
    return h[1:] - mu - phi * (h[:-1] - mu)


def _log_innovation(innovation: Any, sigma: Any, psi: Any, tilt: Any) -> TensorVariable:
    """The density with the return integrated out: a skew normal for each of its signs."""
    if not _has_news(psi, tilt):
        return _log_normal(innovation, sigma)
    x, sides = innovation + tilt * MEAN_ABS, []
    for slope in (tilt + psi, tilt - psi):
        sd = pt.sqrt(slope**2 + sigma**2)
        sides.append(_log_normal(x, sd) + normal_lcdf(0, 1, slope * x / (sigma * sd)))
    return pt.logaddexp(*sides)


def _one_series(value: TensorVariable) -> None:
    if value.ndim != 1:
        raise NotImplementedError("The density is that of one series. Declare a variable for each.")


class _LogVarianceRV(LogVarianceRV):
    name, signature, dtype = "log_variance", "(),(),(),(),(),(),(n)->(n)", "float64"
    _print_name = ("LogVariance", "\\operatorname{LogVariance}")

    def rng_fn(self, rng: np.random.Generator, *parameters_and_size: Any) -> np.ndarray:
        def draw(mu: float, phi: float, sigma: float, psi: float, tilt: float, start_sd: float, dates: Any) -> Any:
            e, noise = rng.standard_normal((2, dates.size - 1))
            return autoregression(mu, phi, mu + start_sd * rng.standard_normal(), news(e, psi, tilt) + sigma * noise)

        return draw_batch(draw, parameters_and_size[:-1], self.ndims_params, parameters_and_size[-1])


class LogVariance(pm.Continuous):
    """A path of `n` log variances, with the standard normals e and v integrated out.

        h[t + 1] = mu + phi (h[t] - mu) + psi e[t] + tilt (|e[t]| - E|e|) + sigma v[t]

    h[0] is normal with mean `mu` and standard deviation `start_sd`, by default the stationary one.
    """

    rv_op = _LogVarianceRV()

    @classmethod
    def dist(
        cls, mu: Any, phi: Any, sigma: Any, psi: Any = 0, tilt: Any = 0, *, n: int, start_sd: Any = None, **options: Any
    ) -> TensorVariable:
        mu, phi, sigma, psi, tilt = _scalars(mu=mu, phi=phi, sigma=sigma, psi=psi, tilt=tilt)
        start_sd = pt.sqrt(shock_variance(sigma, psi, tilt) / (1 - phi**2)) if start_sd is None else start_sd
        dates = np.zeros(check_count("n", n, 2), "int8")
        return super().dist([mu, phi, sigma, psi, tilt, *_scalars(start_sd=start_sd), dates], **options)

    def support_point(rv: Any, size: Any, mu: Any, *others: Any) -> TensorVariable:
        return pt.full_like(rv, mu)

    def logp(value: Any, mu: Any, phi: Any, sigma: Any, psi: Any, tilt: Any, start_sd: Any, _: Any) -> TensorVariable:
        _one_series(value)
        steps = _log_innovation(_innovations(value, mu, phi), sigma, psi, tilt).sum()
        density = _log_normal(value[0] - mu, start_sd) + steps
        return check_parameters(density, abs(phi) < 1, sigma > 0, start_sd > 0, msg="|phi| < 1, sigma > 0")


class _ShiftingLevelRV(ShiftingLevelRV):
    name, signature, dtype = "shifting_level", "(),(),(),(),(n)->(n)", "float64"
    _print_name = ("ShiftingLevel", "\\operatorname{ShiftingLevel}")

    def rng_fn(self, rng: np.random.Generator, *parameters_and_size: Any) -> np.ndarray:
        def draw(shift_sigma: float, shift_prob: float, start_mean: float, start_sd: float, dates: Any) -> Any:
            return draw_level(shift_sigma, shift_prob, rng.normal(start_mean, start_sd), dates.size, rng)

        return draw_batch(draw, parameters_and_size[:-1], self.ndims_params, parameters_and_size[-1])


class ShiftingLevel(pm.Continuous):
    """A path of `n` levels that stays put or, with probability `shift_prob`, takes a Normal(0, `shift_sigma`) step.

    The first level is Normal(`start_mean`, `start_sd`). The density has an atom where the level stays, so only
    `SimulationSmoother` can sample the path.
    """

    rv_op = _ShiftingLevelRV()

    @classmethod
    def dist(
        cls, shift_sigma: Any, shift_prob: Any, *, n: int, start_mean: Any = 0, start_sd: Any = LEVEL_SD, **options: Any
    ) -> TensorVariable:
        scalars = _scalars(shift_sigma=shift_sigma, shift_prob=shift_prob, start_mean=start_mean, start_sd=start_sd)
        return super().dist([*scalars, np.zeros(check_count("n", n, 2), "int8")], **options)

    def support_point(rv: Any, size: Any, shift_sigma: Any, shift_prob: Any, start_mean: Any, *others: Any) -> Any:
        return pt.full_like(rv, start_mean)

    def logp(value: Any, shift_sigma: Any, shift_prob: Any, start_mean: Any, start_sd: Any, _: Any) -> TensorVariable:
        _one_series(value)
        steps = value[1:] - value[:-1]
        terms = pt.switch(pt.eq(steps, 0), pt.log1p(-shift_prob), pt.log(shift_prob) + _log_normal(steps, shift_sigma))
        density = _log_normal(value[0] - start_mean, start_sd) + terms.sum()
        conditions = shift_sigma > 0, shift_prob >= 0, shift_prob < 1, start_sd > 0
        return check_parameters(density, *conditions, msg="shift_sigma > 0, 0 <= shift_prob < 1")


def _draw_returns(
    mixture: bool, rng: np.random.Generator, h: Any, level: Any, mean: Any, offset: Any, *dynamics: Any
) -> np.ndarray:
    (mu, phi, sigma, psi, tilt), e = dynamics, rng.standard_normal(h.size)
    if mixture:
        weights, means, variances = SEVEN_NORMALS
        chosen = rng.choice(weights.size, h.size, p=weights / weights.sum())
        e = np.sign(e) * np.exp(rng.normal(means[chosen], np.sqrt(variances[chosen])) / 2)
    elif psi or tilt:
        # Given the next log variance, |e| is a truncated normal on each side of zero.
        x, slopes = _innovations(h, mu, phi) + tilt * MEAN_ABS, np.array([[tilt + psi], [tilt - psi]])
        sds = np.sqrt(slopes**2 + sigma**2)
        centres = slopes * x / (sigma * sds)
        sides = special.log_ndtr(centres) - 0.5 * (x / sds) ** 2 - np.log(sds)
        side = (rng.logistic(size=x.size) > sides[0] - sides[1]).astype(int)
        centre = centres[side, np.arange(x.size)]
        above = centre - special.ndtri_exp(special.log_ndtr(centre) - rng.exponential(size=x.size))
        e[:-1] = (1 - 2 * side) * above * sigma / sds[side, 0]
    return mean + np.exp((h + level) / 2) * e


class _ReturnsRV(ReturnsRV):
    name, signature, dtype = "stochastic_returns", "(n),(n),(n),(),(),(),(),(),()->(n)", "float64"
    _print_name = ("StochasticReturns", "\\operatorname{StochasticReturns}")

    def rng_fn(self, rng: np.random.Generator, *parameters_and_size: Any) -> np.ndarray:
        draw = partial(_draw_returns, self.mixture, rng)
        return draw_batch(draw, parameters_and_size[:-1], self.ndims_params, parameters_and_size[-1])


class _MixtureReturnsRV(_ReturnsRV):
    name, mixture = "mixture_returns", True


class StochasticReturns(pm.Continuous):
    """Returns y[t] = mean + exp((h[t] + level[t]) / 2) e[t], where `h` is a `LogVariance` driven by the same e.

    `level` is an optional `ShiftingLevel`, for an `h` without leverage or tilt. The density of a return that equals
    its mean exactly is taken at the squared distance `offset`, which keeps it bounded as the variance falls.
    """

    rv_op = _ReturnsRV()

    def __new__(cls, name: str, *arguments: Any, **options: Any) -> Any:
        returns, model = super().__new__(cls, name, *arguments, **options), pm.modelcontext(None).root
        for variable in upstream(model, [returns]):
            variable.tag.state_space_model = model
        return returns

    @classmethod
    def dist(cls, h: Any, level: Any = None, *, mean: Any = 0.0, offset: Any = ZERO_SQUARE, **options: Any) -> Any:
        if not (isinstance(h, TensorVariable) and is_a(h, LogVarianceRV) and h.ndim == 1):
            raise TypeError("h must be a LogVariance variable of one series.")
        dynamics, zeros = parameters_of(h)[:5], np.zeros(last_length(h))
        if level is not None:
            if not (isinstance(level, TensorVariable) and is_a(level, ShiftingLevelRV) and level.ndim == 1):
                raise TypeError("level must be a ShiftingLevel variable of one series.")
            if last_length(level) != zeros.size:
                raise ValueError(f"h has {zeros.size} entries and level has {last_length(level)}.")
            if _has_news(*dynamics[3:]):
                raise ValueError("Level shifts cannot be combined with leverage or tilt.")
        paths = [h, zeros if level is None else level, mean + zeros]
        return super().dist([*paths, *_scalars(offset=offset), *dynamics], **options)

    def support_point(rv: Any, size: Any, h: Any, level: Any, mean: Any, *others: Any) -> TensorVariable:
        return pt.zeros_like(rv) + mean

    def logp(value: Any, h: Any, level: Any, mean: Any, offset: Any, *dynamics: Any) -> TensorVariable:
        _one_series(value)
        (mu, phi, sigma, psi, tilt), x, y = dynamics, h + level, value - mean
        density = -0.5 * (LOG_2PI + x + pt.switch(pt.eq(y, 0), offset, y**2) * pt.exp(-x)).sum()
        if not _has_news(psi, tilt):
            return density
        innovations, e = _innovations(h, mu, phi), (y * pt.exp(-x / 2))[:-1]
        given = _log_normal(innovations - news(e, psi, tilt), sigma)
        return density + (given - _log_innovation(innovations, sigma, psi, tilt)).sum()


class MixtureReturns(StochasticReturns):
    """Qu and Perron's approximation: log(y^2 + offset) is the log variance plus a mixture of seven normals."""

    rv_op = _MixtureReturnsRV()

    def logp(value: Any, h: Any, level: Any, mean: Any, offset: Any, *dynamics: Any) -> TensorVariable:
        logs, (weights, means, variances) = pt.log((value - mean) ** 2 + offset), SEVEN_NORMALS[:, :, None]
        parts = np.log(weights) + _log_normal(logs - h - level - means, np.sqrt(variances))
        return (pt.logsumexp(parts, axis=0) - logs / 2).sum()
