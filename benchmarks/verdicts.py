"""How often are records that obey a model called sound? Everything is at its default.

python benchmarks/verdicts.py [replicates] [ml|bayes] [CASE ...]
"""

import sys
import zlib
from collections import Counter

import numpy as np
import pandas as pd
from utilities import Habits, simulate

import pipefit
from pipefit.datasets.simulated import surveys

COSTS = {"repair": 9000, "replacement_per_km": 4e5, "later_cycles": {"n0": 0.01, "a1": 0.02}}


def one_group(rng: np.random.Generator) -> dict:
    utility = simulate(Habits(drift_sd=0.02), rng)
    plan = {"years": 15, "futures": 100, "scenarios": [{"name": "Renew", "yearly_share": 0.005}]}
    breaks = {"file": utility.log, "rank_pipes": True}
    return {"pipes": utility.pipes, "breaks": breaks, "costs": COSTS, "plan": plan}


def four_groups(rng: np.random.Generator) -> dict:
    habits = Habits(4000, (1940, 1990), groups=4, between_groups=(0.6, 0.008), vintage_sd=0.15)
    utility = simulate(habits, rng)
    return {"pipes": utility.pipes, "breaks": {"file": utility.log, "group_by": "material"}}


def yearly_table(rng: np.random.Generator) -> dict:
    years = np.arange(1995, 2025)
    mean = 40 * np.exp(0.03 * (years - 1995)) * rng.gamma(40, 1 / 40, len(years))
    counts = pd.DataFrame({"year": years, "breaks": rng.poisson(mean)})
    return {"breaks": {"file": counts, "installed": 1960, "length_km": 300}}


def cores(rng: np.random.Generator) -> dict:
    section = {"file": surveys.cores(60, 0.41, 2.27, 27, rng), "original_strength_mpa": 27}
    pipe = {"diameter_mm": 300, "wall_mm": 24, "pressure_mpa": 0.3}
    return {"degradation": section | {"sampled": "unselected", "pipe": pipe}}


def holidays(rng: np.random.Generator) -> dict:
    section = {"file": surveys.holiday_sizes(120, -7.9, 1.4, rng), "detection": "complete"}
    line = {"length_km": 28.5, "coating_mm": 3, "soil_resistivity": 100}
    line |= {"resistivity_ratio": [0.05, 0.2], "voltage_file": surveys.voltage_profile(28.5, 30)}
    survey = {"survey_file": surveys.holiday_survey(14, 0.7, 0.5, rng), "survey_group_by": "line"}
    return {"holidays": section | survey | {"pipeline": line}}


CASES = {case.__name__: case for case in (one_group, four_groups, yearly_table, cores, holidays)}


def replicate(name: str, number: int, method: str = "ml") -> pipefit.Results:
    rng = np.random.default_rng([zlib.crc32(name.encode()), number])
    return pipefit.run(CASES[name](rng), method=method, seed=number, draws=2000)


def main(replicates: str = "40", method: str = "ml", *names: str) -> None:
    for name in names or CASES:
        verdicts, causes = [], Counter()
        for number in range(int(replicates)):
            results = replicate(name, number, method)
            verdicts.append(results.verdicts.set_index("analysis").verdict)
            if (verdicts[-1] != "pass").any():
                causes.update(set(results["checks"].query("weight >= 0.05").check) - {"basis"})
        sound = pd.DataFrame(verdicts) == "pass"
        print(
            f"{name}: sound in {sound.mean().round(2).to_dict()}; doubts {dict(causes)}", flush=True
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
