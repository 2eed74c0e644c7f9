"""A simulated network of a common kind: a few large materials, and a dozen with hardly a break.

It has 46,000 pipes and about 2,400 breaks in 16 materials.
"""

from typing import Any

import numpy as np

from pipefit.datasets.simulated.breaks import Material, Utility, simulate

LARGE = {
    "CI": (11_000, (1900, 1970), 0.022, 0.02),
    "DI": (14_000, (1962, 2015), 0.008, 0.03),
    "PVC": (16_000, (1980, 2020), 0.004, 0.01),
    "AC": (3_200, (1950, 1978), 0.012, 0.02),
}
"""Pipes, years of laying, n0 and a1."""
SMALL = (600, 400, 250, 180, 120, 90, 60, 40, 30, 15, 10, 5)


def study() -> dict[str, Any]:
    rng = np.random.default_rng(2)
    small = {
        f"other {i + 1}": (count, (first := int(rng.integers(1930, 1995)), first + 25), 0.005, 0.01)
        for i, count in enumerate(SMALL)
    }
    materials = {
        name: Material(count, 0.07 * count, laid, {"n0": n0, "a1": a1, "year_cv": 0.2})
        for name, (count, laid, n0, a1) in (LARGE | small).items()
    }
    pipes, log = simulate(Utility(materials, (2000, 2023), pipe_cv=1.2), rng)
    return {"pipes": pipes, "breaks": {"file": log, "group_by": ["material"]}}
