"""The orders of a GARCH model, and the layout and constraints of its parameter vector."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from zoo.core.arguments import check_choice, check_count

_MOST_LAGS = 30
_SCALARS = ("mu", "omega", "nu")


@dataclass(frozen=True)
class Form:
    """`lags` are those of the mean's autoregression. With `knots`, a spline takes the place of omega."""

    p: int = 1
    o: int = 0
    q: int = 1
    lags: tuple[int, ...] = ()
    constant: bool = True
    student: bool = False
    knots: int = 0

    @classmethod
    def checked(cls, p: Any, o: Any, q: Any, ar: Any, mean: Any, innovations: Any, knots: int = 0) -> "Form":
        """Build the form from a user's arguments."""
        orders = {"p": p, "o": o, "q": q, "ar": ar}
        p, o, q, ar = (check_count(name, order, 0, _MOST_LAGS) for name, order in orders.items())
        if p + o == 0:
            raise ValueError("p or o must be at least 1: without them the variance never responds to a return.")
        constant = check_choice("mean", mean, ("constant", "zero")) == "constant"
        student = check_choice("innovations", innovations, ("normal", "t")) == "t"
        return cls(p, o, q, tuple(range(1, ar + 1)), constant, student, knots)

    @property
    def arguments(self) -> dict[str, Any]:
        """Invert `checked`."""
        orders = {"knots": self.knots} if self.knots else {"p": self.p, "o": self.o, "q": self.q, "ar": len(self.lags)}
        mean, innovations = "constant" if self.constant else "zero", "t" if self.student else "normal"
        return orders | {"innovations": innovations, "mean": mean}

    def __str__(self) -> str:
        variance = f"GJR({self.p},{self.o},{self.q})" if self.o else f"GARCH({self.p},{self.q})"
        variance = f"spline GARCH({self.knots})" if self.knots else variance
        mean = len(self.lags) if self.lags == tuple(range(1, len(self.lags) + 1)) else list(self.lags)
        return (f"AR({mean})-" if self.lags else "") + variance + ("-t" if self.student else "")

    @cached_property
    def entries(self) -> dict[str, list[int]]:
        """The lag or position of each entry of each parameter, in the kernels' order."""
        counts = {"mu": self.constant, "phi": 0, "omega": not self.knots, "spline": self.knots and self.knots + 2}
        counts |= {"alpha": self.p, "gamma": self.o, "beta": self.q, "nu": self.student}
        entries = {name: list(range(1, count + 1)) for name, count in counts.items()}
        return entries | {"phi": list(self.lags)}

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each parameter lies in the vector. One that the model lacks has an empty slice."""
        ends = np.cumsum([len(entries) for entries in self.entries.values()]).tolist()
        return {name: slice(end - len(self.entries[name]), end) for name, end in zip(self.entries, ends, strict=True)}

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: () if name in _SCALARS else (len(entries),) for name, entries in self.entries.items() if entries}

    @cached_property
    def labels(self) -> list[str]:
        return [name if name in _SCALARS else f"{name}[{i}]" for name, entries in self.entries.items() for i in entries]

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def fewest_observations(self) -> int:
        return max(20, 5 * self.size, 2 * max(self.lags, default=0))

    @property
    def means(self) -> int:
        """The number of parameters in the mean."""
        return self.constant + len(self.lags)

    @cached_property
    def shares(self) -> np.ndarray:
        """The persistence is `theta @ shares`."""
        return self.vector({"alpha": 1.0, "gamma": 0.5, "beta": 1.0})

    def vector(self, values: Mapping[str, Any]) -> np.ndarray:
        """Return one vector, zero where `values` is silent. Names that the model lacks are ignored."""
        theta = np.zeros(self.size)
        for name, value in values.items():
            theta[self.places[name]] = value
        return theta

    def rows(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return a vector for each draw, from arrays with a leading axis over the draws."""
        return np.column_stack([draws[name] for name in self.shapes]).astype(float)

    def nu(self, theta: np.ndarray) -> float:
        return float(theta[-1]) if self.student else np.inf

    def responses(self, theta: Any) -> dict[str, Any]:
        """Return, by name, quantities that keep every variance positive if none is negative.

        These are Nelson and Cao's (1992) conditions for the second lag, which may be negative as long as the echo of
        the first covers it. `theta` is indexed by parameter first: a vector, an array of them, or a tensor.
        """

        def entry(name: str, lag: int) -> Any:
            return theta[self.places[name].start + lag - 1] if lag <= len(self.entries[name]) else 0.0

        def negative(lag: int) -> Any:
            return entry("alpha", lag) + entry("gamma", lag)

        def name(lag: int) -> str:
            terms = [f"{kind}[{lag}]" for kind, order in (("alpha", self.p), ("gamma", self.o)) if lag <= order]
            return " + ".join(terms)

        found = {f"alpha[{lag}]": entry("alpha", lag) for lag in range(1, self.p + 1) if lag != 2 or not self.q}
        found |= {name(lag): negative(lag) for lag in range(1, self.o + 1) if lag != 2 or not self.q}
        if self.q and self.p >= 2:
            found["alpha[2] + beta[1] alpha[1]"] = entry("alpha", 2) + entry("beta", 1) * entry("alpha", 1)
        if self.q and self.o and max(self.p, self.o) >= 2:
            found[f"{name(2)} + beta[1] ({name(1)})"] = negative(2) + entry("beta", 1) * negative(1)
        return found | {f"beta[{lag}]": entry("beta", lag) for lag in range(1, self.q + 1)}

    def conditions(self, theta: Any) -> dict[str, Any]:
        """Return whether each condition for a valid model holds, by its statement. `theta` is as in `responses`."""
        holds = {f"{name} must not be negative": value >= -1e-12 for name, value in self.responses(theta).items()}
        if self.knots:
            total = theta[self.places["alpha"].start] + theta[self.places["beta"].start]
            holds["alpha + beta must be below 1"] = total < 1
        else:
            holds["omega must be positive"] = theta[self.means] > 0
        return holds | ({"nu must be above 2": theta[self.size - 1] > 2} if self.student else {})

    def valid(self, rows: np.ndarray) -> np.ndarray:
        return np.all(list(self.conditions(rows.T).values()), axis=0)
