"""Rank models by their evidence."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import softmax

from samplers.evidence.result import Evidence

# Kass and Raftery (1995): thresholds on the log Bayes factor.
_READINGS = ((5.0, "very strong"), (3.0, "strong"), (1.0, "positive"), (0.0, "bare mention"))


def _reading(deficit: float, error: float) -> str:
    if not np.isfinite(deficit):
        return "no estimate"
    words = next(words for threshold, words in _READINGS if deficit >= threshold)
    return f"{words} (within error)" if deficit < 2 * error else words


def compare(evidences: Mapping[str, Evidence]) -> pd.DataFrame:
    """Rank models of the same data, best first.

    `log_bayes_factor` is against the best model, and `reading` is the strength of that evidence against the row on
    Kass and Raftery's scale. `probability` takes the models as equally likely beforehand. `reliable` is False, and
    `problems` says why, where an estimate cannot be trusted.
    """
    if not isinstance(evidences, Mapping) or not evidences:
        raise ValueError("compare takes a dictionary from names to the results of m.evidence(idata).")
    for name, evidence in evidences.items():
        if not isinstance(evidence, Evidence):
            raise TypeError(f"{name!r} is a {type(evidence).__name__}, not the result of m.evidence(idata).")
    samples = {evidence.data_id: name for name, evidence in evidences.items() if evidence.data_id is not None}
    if len(samples) > 1:
        first, second = list(samples.values())[:2]
        raise ValueError(
            f"{first!r} and {second!r} were fitted to different data (other dates, values or units), so their "
            "evidence cannot be compared."
        )
    names = sorted(evidences, key=lambda name: -np.nan_to_num(evidences[name].log_ml, nan=-np.inf))
    ranked = [evidences[name] for name in names]
    log_ml, se = np.array([e.log_ml for e in ranked]), np.array([e.se for e in ranked])
    factors, factor_errors = log_ml - log_ml[0], np.append(0.0, np.hypot(se[1:], se[0]))
    probability = softmax(np.nan_to_num(factors, nan=-np.inf))
    slopes = np.diag(probability) - np.outer(probability, probability)
    columns = {
        "log_ml": log_ml,
        "se": se,
        "log_bayes_factor": factors,
        "log_bayes_factor_se": factor_errors,
        "probability": probability,
        "probability_se": np.sqrt(slopes**2 @ np.nan_to_num(se) ** 2),
        "reading": ["best"] + [_reading(-f, e) for f, e in zip(factors[1:], factor_errors[1:], strict=True)],
        "log_prior_regimes": [e.log_prior_regimes for e in ranked],
        "reliable": [e.reliable for e in ranked],
        "problems": ["; ".join(e.problems) for e in ranked],
    }
    return pd.DataFrame(columns, index=pd.Index(names, name="model"))
