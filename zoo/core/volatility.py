"""What the models of one return series add to the common interface."""

from abc import abstractmethod
from typing import Any

import numpy as np
import xarray as xr

from samplers.compat import InferenceData
from samplers.graph.space import Arrays
from samplers.threads import map_threads
from zoo.core.arguments import check_count
from zoo.core.dates import future_dates
from zoo.core.draws import one_draw
from zoo.core.forecast import Forecast
from zoo.core.futures import Paths
from zoo.core.model import Model
from zoo.core.series import PERCENT_IN_UNITS

_PARAMETER_DRAWS = 400


class VolatilityModel(Model):
    """A model of returns. Its `arguments` hold `units`, as `as_returns` resolved them."""

    _regimes: int | None = None

    @property
    def _percent(self) -> float:
        """One percent in the data's units: the factor that rescales the default priors."""
        return PERCENT_IN_UNITS[self.arguments["units"]]

    @abstractmethod
    def _ahead(
        self, parameters: Arrays, origins: np.ndarray, horizon: int, paths: int, rng: np.random.Generator
    ) -> Paths:
        """Simulate `paths` futures from each origin, for one draw of the parameters. Called from several threads.

        An origin is a number of observations, in rising order. Its states are filtered on those observations alone.
        The first origin is the sample that was fitted: a first variance or a time scale comes from that part only.
        """

    def _origin_draws(self, posterior: xr.Dataset, most: int, rng: np.random.Generator) -> Arrays:
        """Return the draws that `_ahead` starts from."""
        return self._draws(posterior, most)

    def _simulate_ahead(
        self, draws: Arrays, origins: np.ndarray, horizon: int, paths: int, rng: np.random.Generator
    ) -> Paths:
        count = len(draws[self.parameters[0]])
        streams, each = rng.spawn(count), -(-paths // count)
        return Paths.join(
            map_threads(lambda i: self._ahead(one_draw(draws, i), origins, horizon, each, streams[i]), range(count))
        )

    def forecast(
        self, idata: InferenceData, horizon: int = 1, *, dates: Any = None, paths: int = 20_000, random_seed: Any = None
    ) -> Forecast:
        """Forecast `horizon` steps, integrating over the parameters, the states and future changes of regime.

        `dates` labels the steps; by default the index is continued. About `paths` futures are simulated.
        """
        horizon, paths = check_count("horizon", horizon), check_count("paths", paths, 20)
        dates = future_dates(self.data.index, horizon, dates)
        rng = np.random.default_rng(random_seed)
        draws = self._origin_draws(self._groups(idata)["posterior"], min(paths, _PARAMETER_DRAWS), rng)
        futures = self._simulate_ahead(draws, np.array([len(self.data)]), horizon, paths, rng)
        return Forecast(futures.at(0), self.data, dates, self._regimes)
