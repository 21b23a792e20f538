"""Every model at its usual size, and at a multiple of that length."""

import numpy as np

import zoo


def sp500(times=1):
    y = zoo.data.sp500().loc[:"2011-04-25"].iloc[-3000:]
    return y if times == 1 else np.tile(y, times)


def simulated_rows(n, width=3, lags=1):
    coefs = np.zeros((3, lags, width, width))
    coefs[:, 0] = np.array([0.7, 0.3, 0.5])[:, None, None] * np.eye(width)
    cov = np.array([0.3, 1.5, 0.1])[:, None, None] * (np.eye(width) + 0.3)
    parameters = {"intercept": np.array([[0.2], [0.6], [0.1]]) * np.ones(width), "coefs": coefs, "cov": cov}
    return zoo.BreakVAR.simulate(parameters, n, breaks=[n * 3 // 8, n // 2], random_seed=1)


MODELS = {
    "MSGARCH": lambda times=1: zoo.MSGARCH(sp500(times)),
    "CPGARCH": lambda times=1: zoo.CPGARCH(sp500(times)),
    "SBGARCH": lambda times=1: zoo.SBGARCH(sp500(times)),
    "SV": lambda times=1: zoo.SV(sp500(times)),
    "SV-leverage": lambda times=1: zoo.SV(sp500(times), leverage=True),
    "LevelShiftSV": lambda times=1: zoo.LevelShiftSV(sp500(times)),
    "GARCH": lambda times=1: zoo.GARCH(sp500(times), o=1, innovations="t"),
    "SplineGARCH": lambda times=1: zoo.SplineGARCH(sp500(times)),
    "EGARCH": lambda times=1: zoo.EGARCH(sp500(times)),
    "BreakVAR": lambda times=1: zoo.BreakVAR(simulated_rows(3000 * times)),
}
