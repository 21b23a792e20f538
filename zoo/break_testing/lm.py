"""Lagrange multiplier statistics for one break at an unknown date."""

import numpy as np

from zoo.garch.form import Form
from zoo.garch.likelihood import Likelihood
from zoo.garch.qmle import Information, unidentified

_COLLINEAR = 1e-13  # an eigenvalue of a correlation matrix


def whitened(rows: np.ndarray) -> np.ndarray:
    """Return orthonormal rows that span `rows`: fewer where they are collinear."""
    gram = rows @ rows.T
    scales = np.sqrt(np.diag(gram)) + 1e-150
    values, vectors = np.linalg.eigh(gram / np.outer(scales, scales))
    kept = values > _COLLINEAR
    return (vectors[:, kept] / np.sqrt(values[kept])).T / scales @ rows


def _directions(form: Form, theta: np.ndarray) -> dict[str, np.ndarray]:
    """Return, for each group of Smith (2008), the directions in which it moves the parameters, a row for each.

    His parameters are the unconditional mean and variance, not the intercepts. So a break in the dynamics takes the
    intercept along and leaves that level alone. Parameters that are not identified are left out.
    """
    places, identified, unit = form.places, ~unidentified(form, theta), np.eye(form.size)
    dynamics = (form.shares > 0) & identified
    # Beyond this the directions span the same space to many digits, and only lose precision.
    variance = theta[form.means] / max(1 - theta @ form.shares, 1e-6)
    reversion = 1 - theta[places["phi"]].sum()
    mean = theta[0] / reversion if form.constant and abs(reversion) > 1e-6 else 0.0
    groups = {
        "mean": unit[places["mu"]],
        "AR": unit[places["phi"]] - mean * unit[0],
        "unconditional variance": unit[places["omega"]],
        "GARCH dynamics": unit[dynamics] - variance * np.outer(form.shares[dynamics], unit[form.means]),
        "degrees of freedom": unit[places["nu"]][identified[places["nu"]]],
    }
    return {name: rows for name, rows in groups.items() if len(rows)}


def group_scores(likelihood: Likelihood, theta: np.ndarray, scores: np.ndarray) -> dict[str, np.ndarray]:
    """Return the moments that test each group: D' S^-1 g, with the group's columns of the Hessian D (Andrews 1993)."""
    information = Information(likelihood, theta, scores)
    kept, scales = information.kept, information.scales
    weights = np.linalg.solve(information.outer, information.curvature).T * scales[:, None] / scales
    groups = {"all": scores[kept]}
    for name, rows in _directions(likelihood.form, theta).items():
        groups[name] = rows[:, kept] @ weights @ groups["all"]
    return groups


def first_candidate(n: int, trim: float) -> int:
    """Return the fewest observations on either side of a break."""
    return int(n * trim + 1e-9)


def lm_path(scores: np.ndarray, trim: float) -> tuple[np.ndarray, int]:
    """Return LM for a break after `first_candidate` observations, one more, and so on; and its degrees of freedom.

    The scores (a row for each parameter) are centred, so the limit also holds where an estimate on a bound leaves
    their sum away from zero.
    """
    n = scores.shape[1]
    first, white = first_candidate(n, trim), whitened(scores - scores.mean(axis=1, keepdims=True))
    sums, fractions = white.cumsum(axis=1)[:, first - 1 : n - first], np.arange(first, n - first + 1) / n
    return np.einsum("it,it->t", sums, sums) / (fractions * (1 - fractions)), len(white)


def functionals(path: np.ndarray) -> dict[str, float]:
    top = path.max()
    return {"supLM": top, "aveLM": path.mean(), "expLM": top / 2 + np.log(np.exp((path - top) / 2).mean())}
