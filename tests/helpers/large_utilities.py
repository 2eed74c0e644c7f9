"""The cases of benchmarks/habits.py as one large utility, with years so calm that a bias shows."""

from dataclasses import replace

import habits
import numpy as np
from utilities import simulate

import pipefit

LATE = slice(15, 20)


def large(name, **changes):
    own = replace(habits.CASES[name].habits, **{"pipes": 8000, "year_sd": 0.03} | changes)
    return simulate(own, np.random.default_rng(0))


def fitted(utility, **keys):
    keys = {"method": "ml", "draws": 800, "check": False} | keys
    return pipefit.fit_breaks(utility.log, utility.pipes, **keys)


def late_over_truth(utility, fit):
    return fit.forecast().table["mean"][LATE].sum() / utility.underlying[LATE].sum()
