"""How long a plan takes: Kitchener's beside its Bayesian fit, and on 16,000 and 160,000 pipes.

python benchmarks/plan.py [kitchener] [16000] [160000]
"""

import sys
import time

import numpy as np
from measure import STUDIES, peak_mb, process
from utilities import Habits, simulate

import pipefit

STAGES = {
    "the fit": ("Fitting breaks", "Comparing models", "Backtesting"),
    "the plan": ("Preparing the plan", "Living through the plan", "Searching for the target"),
}


def simulated(pipes: int) -> dict:
    utility = simulate(Habits(pipes, rate=0.1), np.random.default_rng(0))
    orders = ("oldest", "benefit", "economic")
    return {
        "pipes": utility.pipes,
        "breaks": {"file": utility.log, "backtest": False},
        "costs": {
            "repair": 9000,
            "replacement_per_km": 4e5,
            "later_cycles": {"n0": 0.01, "a1": 0.02},
        },
        "plan": {"scenarios": [{"name": o, "order": o, "yearly_share": 0.005} for o in orders]},
        "method": "ml",
        "compare": False,
    }


def timed(case: str) -> None:
    started: dict[str, float] = {}
    ended: dict[str, float] = {}

    def progress(step: str, done: int, total: int) -> None:
        ended[step] = time.perf_counter()
        started.setdefault(step, ended[step])

    study = STUDIES / "kitchener-plan.toml" if case == "kitchener" else simulated(int(case))
    pipefit.run(study, progress=progress)
    for name, steps in list(STAGES.items())[case != "kitchener" :]:
        first, last = started[steps[0]], max(ended.get(step, 0) for step in steps)
        print(f"{case}, {name}: {last - first:.0f} s")
    print(f"{case}, peak: {peak_mb():.0f} MB", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        timed(sys.argv[2])
    else:
        for case in sys.argv[1:] or ("kitchener", "16000", "160000"):
            process(__file__, "--child", case)
