"""The usual checks of a return series and its residuals, none of which is aimed at breaks."""

import numpy as np
import pandas as pd
from scipy import special

from zoo.break_testing.lm import whitened
from zoo.garch.likelihood import Filtered, Likelihood


def _lagged(values: np.ndarray, lags: int) -> np.ndarray:
    return np.array([values[lags - lag : -lag] for lag in range(1, lags + 1)])


def _robust_lm(surprises: np.ndarray, indicators: np.ndarray, slopes: np.ndarray) -> tuple[float, int]:
    """Return Wooldridge's (1990) statistic and its degrees of freedom, less indicators that the model already has."""
    basis, indicators = whitened(slopes), whitened(indicators)
    remainder = indicators - indicators @ basis.T @ basis
    sizes, vectors = np.linalg.eigh(remainder @ remainder.T)
    moments = whitened(vectors[:, sizes > 1e-14].T @ remainder * surprises)
    return float((moments.sum(axis=1) ** 2).sum()), len(moments)


def wooldridge(likelihood: Likelihood, filtered: Filtered, lags: int) -> dict[str, tuple[float, int]]:
    """Test the residuals for autocorrelation and for ARCH that the model has left, up to `lags`."""
    residuals, variances = filtered.residuals, filtered.variances[lags:]
    deviations = np.sqrt(variances)
    standard = residuals[lags:] / deviations
    # After an AR(m), further lags of y give the same test as lagged residuals, which are nearly collinear with it.
    design, own = likelihood.design, likelihood.form.lags
    earlier = design[-1] if own and own[-1] == len(own) else residuals
    return {
        "autocorrelation": _robust_lm(standard, _lagged(earlier, lags) / deviations, design[:, lags:] / deviations),
        "ARCH": _robust_lm(
            standard**2 - 1, _lagged(residuals**2, lags) / variances, filtered.variance_slopes[:, lags:]
        ),
    }


def summary_statistics(y: np.ndarray, lags: int) -> pd.DataFrame:
    """Return the statistics of table 6 of Smith (2008), with p-values where they test something."""
    from statsmodels.stats.stattools import jarque_bera
    from statsmodels.tsa.stattools import acf

    n, centred = y.size, y - y.mean()
    *normality, skewness, kurtosis = jarque_bera(y)
    squares = centred**2
    correlations = acf(y, nlags=lags)[1:]
    of_squares = acf(squares, nlags=lags)[1:] if np.ptp(squares) > 0 else np.zeros(lags)
    # Diebold (1986): under ARCH an autocorrelation's variance is not 1 / n.
    inflation = np.array([squares[lag:] @ squares[:-lag] for lag in range(1, lags + 1)]) / n / squares.mean() ** 2
    portmanteau = {
        f"Box-Pierce Q({lags})": n * correlations @ correlations,
        f"Q({lags}) adjusted for ARCH": n * correlations @ (correlations / np.maximum(inflation, 1e-300)),
        f"Q({lags}) of squares": n * of_squares @ of_squares,
    }
    rows = {
        "observations": (n, None),
        "mean": (y.mean(), None),
        "variance": (y.var(ddof=1), None),
        "skewness": (skewness, special.chdtrc(1, n * skewness**2 / 6)),
        "kurtosis": (kurtosis, special.chdtrc(1, n * (kurtosis - 3) ** 2 / 24)),
        "Jarque-Bera": tuple(normality),
    } | {name: (value, special.chdtrc(lags, value)) for name, value in portmanteau.items()}
    return pd.DataFrame(list(rows.values()), list(rows), ["statistic", "p_value"], dtype=float)
