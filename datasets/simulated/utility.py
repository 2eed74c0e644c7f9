"""One simulated utility with raw tables for every analysis, and the truth behind them."""

import numpy as np
import pandas as pd

from pipefit.datasets.simulated import breaks, surveys
from pipefit.datasets.simulated.breaks import Material, Utility

_SHARED = {"year_cv": 0.12, "a2": -0.054, "k": 0.05, "freezing_index": 0.0008}
_CAST = {"n0": 0.08, "a1": 0.04, **_SHARED, "a_prime": -0.2, "a_double_prime": 0.02, "t_tr": 7.0}
_DUCTILE = {"n0": 0.05, "a1": 0.035, **_SHARED}
_MATERIALS = {
    "CI": Material(2600, 220, (1935, 1965), _CAST, 0.45, (1998, 2010)),
    "DI": Material(2400, 240, (1960, 1974), _DUCTILE),
}
TRUTH = {
    ("breaks", "CI"): _CAST,
    ("breaks", "DI"): _DUCTILE,
    ("pipes", "all"): {"length_exponent": 1.0, "pipe_cv": 0.7},
    ("degradation", "all"): {"scale": 0.41, "shape": 2.27},
    ("holidays", "all"): {"mu": -7.9, "sigma": 1.4},
    ("holiday_rate", "all"): {"mean_n_h": 0.7, "between_cv": 0.5},
    ("pit_growth", "all"): {"ln_years": 0.56, "sigma": 0.25},
    ("fatigue", "all"): {"fatigue_strength": 32.0, "ln_stress": -9.0, "sigma": 0.7},
}


def tables() -> dict[str, pd.DataFrame]:
    rng, years = np.random.default_rng(1), (1975, 2024)
    weather = breaks.daily_weather(years, rng)
    freezing, cv = breaks.freezing_by_year(weather), TRUTH["pipes", "all"]["pipe_cv"]
    utility = Utility(_MATERIALS, years, 1995, pipe_cv=cv, shared_years=0.6, freezing=freezing)
    pipes, log = breaks.simulate(utility, rng)
    # Faults that real logs have, so that the account of rows has something to show.
    faults = [log.sample(6, random_state=rng), log.sample(9, random_state=rng).assign(pipe=999_999)]

    cores, sizes, rate, pits, fatigue = (
        TRUTH[name, "all"]
        for name in ("degradation", "holidays", "holiday_rate", "pit_growth", "fatigue")
    )
    return {
        "pipes": pipes,
        "breaks": pd.concat([log, *faults]).sort_values("date"),
        "weather": weather,
        "cores": surveys.cores(60, cores["scale"], cores["shape"], 27, rng),
        "cement-pipes": surveys.cement_pipes(40, rng),
        "holiday-sizes": surveys.holiday_sizes(120, sizes["mu"], sizes["sigma"], rng),
        "holiday-survey": surveys.holiday_survey(14, rate["mean_n_h"], rate["between_cv"], rng),
        "voltage": surveys.voltage_profile(28.5, 286),
        "links": surveys.links(80, rng),
        "pits": surveys.pits(70, 0.7, pits["ln_years"], pits["sigma"], rng),
        "fatigue": surveys.fatigue_tests(
            24, fatigue["fatigue_strength"], fatigue["ln_stress"], fatigue["sigma"], rng
        ),
    }
