"""What `break_tests` returns: tables, a plot and a verdict."""

import textwrap
import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zoo.break_testing.cusum import iterated_cusum
from zoo.break_testing.diagnostics import summary_statistics
from zoo.break_testing.limits import P_VALUES, critical_value
from zoo.break_testing.lm import first_candidate
from zoo.break_testing.statistics import CUSUMS, Key, Statistic, p_value, squared_residuals
from zoo.core.arguments import check_choice, check_probability
from zoo.core.dates import name_dates
from zoo.core.notices import ReliabilityWarning
from zoo.core.plotting import legend, new_figure, time_axis
from zoo.garch.qmle import GARCHEstimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVEL = 0.05
_EDGE = 0.02  # of the sample, from the first or the last candidate
_WIDTH = 110


def _shown(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def _text(rows: dict[str, list[str]], columns: list[str]) -> str:
    return pd.DataFrame(list(rows.values()), list(rows), columns).to_string()


class BreakTests:
    """The tests of one fit.

    table: a row for each `test` and what it is `on`. `date` is the first observation after the estimated break, and
        `fraction` the share of the sample before it. `at_edge` marks a date within 2% of the sample of the trimming.
    estimate: the fit that was tested.
    """

    def __init__(
        self,
        estimate: GARCHEstimate,
        statistics: dict[Key, Statistic],
        paths: dict[str, np.ndarray],
        bootstrap: dict[Key, tuple[float, float]] | None,
        trim: float,
        lags: int,
    ) -> None:
        self.estimate, self._statistics, self._paths, self._bootstrap = estimate, statistics, paths, bootstrap
        self._index, self._trim, self._lags = estimate._index, trim, lags
        self._first = first_candidate(len(self._index), trim)
        self._p_values = {key: p_value(key[0], found.value, found.df, trim) for key, found in statistics.items()}

        found = statistics.values()
        positions = np.array([np.nan if each.position is None else each.position for each in found])
        dates = self._index.array if self._index.dtype.kind not in "iu" else pd.array(self._index, dtype="Int64")
        columns: dict[str, Any] = {
            "statistic": [each.value for each in found],
            "df": pd.array([each.df for each in found], dtype="Int64"),
            "p_value": list(self._p_values.values()),
        }
        if bootstrap:
            columns["p_bootstrap"], columns["p_bootstrap_se"] = np.transpose([bootstrap[key] for key in statistics])
        columns["date"] = dates.take(np.nan_to_num(positions, nan=-1).astype(int), allow_fill=True)
        columns["fraction"] = positions / len(self._index)
        columns["at_edge"] = [self._at_edge(key) for key in statistics]
        self.table = pd.DataFrame(columns, pd.MultiIndex.from_tuples(statistics, names=["test", "on"]))

    def _at_edge(self, key: Key) -> bool:
        position, n = self._statistics[key].position or 0, len(self._index)
        return key[0] in P_VALUES and min(position, n - position) - self._first <= _EDGE * n

    def _date(self, key: Key) -> str:
        date = name_dates(self._index[[self._statistics[key].position]])
        return f"observation {date}" if self._index.dtype.kind in "iu" else date

    def _best_p(self, test: str, on: str) -> float:
        return self._bootstrap[test, on][0] if self._bootstrap else self._p_values[test, on]

    @property
    def path(self) -> pd.DataFrame:
        """LM for a break at each date, a column for each group of parameters."""
        return pd.DataFrame(self._paths, self._index[self._first : len(self._index) - self._first + 1])

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Moments of the returns, and tests of their normality, autocorrelation and clustering."""
        return summary_statistics(self.estimate._likelihood.y, self._lags)

    def breaks(self, on: str = "standardised", *, robust: bool = True, level: float = _LEVEL) -> pd.DataFrame:
        """Date several breaks in the variance of the "standardised" or "raw" residuals, by iterating the CUSUM test.

        A row gives the first date of a new regime, and the residuals' standard deviation before and after.
        """
        check_choice("on", on, ("standardised", "raw"))
        check_probability("level", level)
        squares = squared_residuals(self.estimate._filtered, on)
        positions, settled = iterated_cusum(squares, CUSUMS["robust CUSUM" if robust else "CUSUM", on], level)
        if not settled:
            message = "The iterated CUSUM test cycles between sets of dates; these are one such set."
            warnings.warn(message, ReliabilityWarning, stacklevel=2)
        deviations = np.sqrt([part.mean() for part in np.split(squares, positions)])
        columns = {"date": self._index[positions], "sd_before": deviations[:-1], "sd_after": deviations[1:]}
        return pd.DataFrame(columns).rename_axis("break")

    @property
    def verdict(self) -> str:
        """What the tests mean, in a sentence. It rests on aveLM, whose size is the most reliable."""
        model, date = self.estimate.model, self._date(("supLM", "all"))
        ave, sup = (self._best_p(test, "all") for test in ("aveLM", "supLM"))
        ave_text, sup_text = (f"p {'< 0.001' if p < 0.001 else f'= {p:.3f}'}" for p in (ave, sup))
        edge = ", at the edge of the dates tried, so a few observations may be the cause" * self._at_edge(
            ("supLM", "all")
        )
        groups = {group: self._best_p("aveLM", group) for group in self._paths if group != "all"}
        clearest = min(groups, key=lambda group: (groups[group], self._p_values["aveLM", group]))
        part = f"the {clearest}" + " coefficients" * (clearest == "AR")
        if ave <= _LEVEL:
            where = f", most clearly in {part}" * (groups[clearest] <= _LEVEL)
            return f"The {model} model has a break (aveLM {ave_text}){where}; the likeliest date is {date}{edge}."
        if sup <= _LEVEL:
            excuse = "" if self._bootstrap else ", which over-rejects,"
            return (
                f"The evidence of a break in the {model} model is weak: aveLM finds none ({ave_text}), but "
                f"supLM{excuse} points to {date} ({sup_text}){edge}."
            )
        if groups[clearest] * len(groups) <= _LEVEL:  # Bonferroni
            return (
                f"The {model} model passes as a whole (aveLM {ave_text}), but there is a sign of a break in {part}, "
                f"most likely at {self._date(('supLM', clearest))}."
            )
        doubt = ", but its persistence is near 1, which can absorb one" * (self.estimate.persistence > 0.999)
        return f"There is no evidence of a break in the {model} model (aveLM {ave_text}, supLM {sup_text}){doubt}."

    @property
    def notes(self) -> list[str]:
        """The reasons for caution."""
        notes = [
            "The CUSUM test on raw residuals over-rejects badly when volatility clusters, and its robust form still "
            "does somewhat. The plain test on standardised residuals over-rejects under fat tails."
        ]
        if self._bootstrap:
            notes[0] += " The bootstrap p-values allow for both."
        else:
            notes.append("supLM and expLM over-reject, most of all in short samples; the bootstrap corrects this.")
        if failed := [on for test, on in self._statistics if test == "Wooldridge" and self._best_p(test, on) <= _LEVEL]:
            notes.append(f"The model leaves {' and '.join(failed)} in its residuals, which can distort the LM tests.")
        notes += [f"In the fit, {problem}." for problem in self.estimate.problems]
        if np.isinf(errors := self.estimate.std_err).any():
            notes.append(f"Not identified, and so not tested: {', '.join(errors.index[np.isinf(errors)])}.")
        return notes

    def plot(self) -> "Figure":
        """Draw the returns, the LM path of all parameters, and each group's path over its own 5% critical value."""
        figure, (returns, joint, groups) = new_figure(3)
        path = self.path
        dates = time_axis(path.index)
        returns.plot(time_axis(self._index), self.estimate._likelihood.y, color="0.35", linewidth=0.4)
        returns.set(ylabel="return", title=f"LM tests for a break in the {self.estimate.model} model")
        for rank, group in enumerate(path):
            critical = critical_value("supLM", self._statistics["supLM", group].df, self._trim, _LEVEL)
            if group == "all":
                joint.plot(dates, path[group], color="C0", linewidth=1, label="all parameters")
                joint.axhline(critical, color="0.2", linestyle="--", linewidth=0.8, label="5% value of supLM")
            else:
                groups.plot(dates, path[group] / critical, color=f"C{rank}", linewidth=0.8, label=group)
        peak = dates[int(self._paths["all"].argmax())]
        joint.axvline(peak, color="0.2", linestyle=":", label=f"maximum, {self._date(('supLM', 'all'))}")
        groups.axhline(1, color="0.2", linestyle="--", linewidth=0.8)
        joint.set(ylabel="LM", ylim=(0, None))
        groups.set(ylabel="LM / 5% value", ylim=(0, None))
        legend(joint)
        legend(groups)
        return figure

    def _cells(self, key: Key) -> list[str]:
        cells = [f"{self._statistics[key].value:.2f}", _shown(self._p_values[key])]
        return [*cells, _shown(self._bootstrap[key][0])] if self._bootstrap else cells

    def _sections(self) -> dict[str, str]:
        p = ["p", "boot"] if self._bootstrap else ["p"]
        lm = {
            group: [str(self._statistics["supLM", group].df)]
            + [cell for test in P_VALUES for cell in self._cells((test, group))]
            + [self._date(("supLM", group)), "edge" * self._at_edge(("supLM", group))]
            for group in self._paths
        }
        cusums = {", ".join(key): [*self._cells(key), self._date(key)] for key in CUSUMS}
        checks = {
            key[1]: [str(found.df), *self._cells(key)]
            for key, found in self._statistics.items()
            if key[0] == "Wooldridge"
        }
        with warnings.catch_warnings(record=True) as cycling:
            warnings.simplefilter("always", ReliabilityWarning)
            dates = name_dates(pd.Index(self.breaks()["date"]), 8) or "none"
        summary = {
            name: [f"{value:.0f}" if name == "observations" else f"{value:.5g}", "" if np.isnan(tail) else _shown(tail)]
            for name, (value, tail) in self.summary.iterrows()
        }
        return {
            "Returns": _text(summary, ["statistic", "p"]),
            "Fit": f"log-likelihood {self.estimate.loglik:.3f}, persistence {self.estimate.persistence:.4f}\n"
            + self.estimate.summary().to_string(float_format="{:.4g}".format),
            f"Wooldridge's tests of the residuals, {self._lags} lags": _text(checks, ["df", "statistic", *p]),
            f"LM tests for one break, {100 * self._trim:g}% trimmed at each end": _text(
                lm, ["df", *(name for test in P_VALUES for name in (test, *p)), "date", ""]
            ),
            "CUSUM tests of the squared residuals": _text(cusums, ["statistic", *p, "date"])
            + f"\nBreaks by the iterated robust test, standardised: {dates}{' (not settled)' * bool(cycling)}",
        }

    def __repr__(self) -> str:
        span = f"{name_dates(self._index[:1])} to {name_dates(self._index[-1:])}"
        notes = (textwrap.fill(note, _WIDTH, initial_indent="- ", subsequent_indent="  ") for note in self.notes)
        sections = self._sections() | {"Caution": "\n".join(notes)}
        parts = [f"Break tests of the {self.estimate.model} model, {span}"]
        parts += [f"{title}\n{textwrap.indent(text, '  ')}" for title, text in sections.items()]
        text = "\n\n".join([*parts, textwrap.fill(self.verdict, _WIDTH, break_on_hyphens=False)])
        return "\n".join(line.rstrip() for line in text.splitlines())
