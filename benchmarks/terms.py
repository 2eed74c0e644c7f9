"""What each term costs in processor time on Kitchener, and its least budget under each law.

python benchmarks/terms.py time [ml|bayes] [SEEDS]
python benchmarks/terms.py budget [ml|bayes] [SEEDS]
"""

import sys
import time

import pandas as pd
from measure import STUDIES

import pipefit

_MAINS = pd.read_csv(STUDIES.parent / "data" / "kitchener" / "Water_Mains.csv")
_WORKS = [
    {"name": "Lining", "column": "LINED_DATE"},
    {"name": "Pressure cut", "year": 2015, "where": {"PRESSURE_ZONE": "KIT 5"}},
]
_DATED = {"pipes": {"file": _MAINS.dropna(subset="INSTALLATION_DATE")}}
STEPS = {
    "Exponential ageing, dated pipes": _DATED
    | {"breaks": {"ageing": "exponential", "follow_ups": False}},
    "and the bend": _DATED | {"breaks": {"follow_ups": False}},
    "and follow-ups": _DATED,
    "and undated pipes (the default)": {},
    "and two interventions": {"interventions": _WORKS},
}


def seconds(method: str, seeds: range) -> None:
    """With the checks and the forecast, and no report."""
    for label, keys in STEPS.items():
        spent = []
        for seed in seeds:
            start = time.process_time()
            pipefit.run(STUDIES / "kitchener.toml", method=method, seed=seed, **keys)
            spent.append(round(time.process_time() - start))
        print(f"{label}: {spent} s", flush=True)


def budget(method: str, seeds: range) -> None:
    for law in ("flexible", "exponential", "power"):
        keys = {"breaks": {"ageing": law, "backtest": False}, "plan": {"scenarios": []}}
        least = [
            pipefit.run(
                STUDIES / "kitchener-plan.toml", method=method, seed=seed, compare=False, **keys
            )["plan_target"]
            .query("least")
            .yearly_budget.item()
            for seed in seeds
        ]
        print(f"{law}: {least}", flush=True)


def main(what: str = "time", method: str = "ml", seeds: str = "3") -> None:
    {"time": seconds, "budget": budget}[what](method, range(int(seeds)))


if __name__ == "__main__":
    main(*sys.argv[1:])
