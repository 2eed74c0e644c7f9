"""The heaviest calculations on draws, each in a process of its own."""

import sys
import time
from collections.abc import Callable

import numpy as np
import pandas as pd
from measure import peak_mb, process

import pipefit
from pipefit.datasets import published
from pipefit.datasets.simulated import surveys


def costs(kind: str) -> Callable[[], object]:
    """4,000 draws × 300 years × 20 start years."""
    priors = {"n0": [0.07, 0.14], "a1": [0.03, 0.05]}
    section = {
        "installed": 2000,
        "given": {"year_cv": 0.1},
        "priors": priors,
        "prior_fit": "published",
    }
    prices = {"per_km": 35000} if kind == "retrofit" else {"per_anode": 250}
    starts = {kind: {**prices, "start_years": list(range(2000, 2100, 5))}}
    money = {"from_year": 2000, "horizon": 300, "repair": 5000, "replacement_per_km": 300000}
    return lambda: pipefit.run(breaks=section, costs=money | starts)


def profile() -> Callable[[], object]:
    """10,000 profile points, each a section, × 4,000 draws."""
    line = {"length_km": 99, "coating_mm": 3, "soil_resistivity": 100, "section_km": 0.01}
    line["voltage_file"] = surveys.voltage_profile(99, 10_000)
    section = {"file": published.table("holidays-table-a2"), "per_km": [0.4, 1.2], "pipeline": line}
    return lambda: print(len(pipefit.run(holidays=section, method="ml")["exceedance"]), "sections")


def links() -> Callable[[], object]:
    """10,000 links screened, their strain taken from the beam, and assessed at four dates."""
    table: pd.DataFrame = surveys.links(10_000, np.random.default_rng(0))
    return lambda: pipefit.run(durability=table)


CASES: dict[str, Callable[[], Callable[[], object]]] = {
    "retrofit costs": lambda: costs("retrofit"),
    "hotspot costs": lambda: costs("hotspot"),
    "voltage profile": profile,
    "links": links,
}

if __name__ == "__main__":
    if sys.argv[1:]:
        work, _ = CASES[sys.argv[1]](), pipefit.run
        start = time.perf_counter()
        work()
        print(f"{sys.argv[1]}: {time.perf_counter() - start:.1f} s, {peak_mb():.0f} MB")
    else:
        for case in CASES:
            process(__file__, case)
