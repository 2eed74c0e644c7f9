"""How often the 90% intervals about single pipes hold a simulated truth.

python benchmarks/ranking_calibration.py [REPLICATES [METHOD]]     (200, ml)

METHOD is for the parameters. The held-out rows are by maximum likelihood, as in a report.
"""

import sys

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import pipefit
from pipefit import study_file
from pipefit.datasets.simulated.breaks import Material, Utility, simulate
from pipefit.study import inputs
from pipefit.toolkit.breaks import holdout

FIRST, CUT = 2000, 2015


def replicate(seed: int, method: str) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    a1, year_cv, pipe_cv, zone_cv = rng.uniform([0, 0.05, 0.5, 0.3], [0.04, 0.3, 1.2, 0.8])
    ageing = {"n0": 0.2 * np.exp(-45 * a1), "a1": a1, "year_cv": year_cv}
    utility = Utility(
        {"CI": Material(3000, 250, (1945, 1980), ageing)},
        (FIRST, CUT + holdout.YEARS),
        pipe_cv=pipe_cv,
        zones=100,
        zone_cv=zone_cv,
    )
    pipes, log = simulate(utility, rng)

    def keys(last: int) -> dict:
        section = {"file": log, "rank_pipes": True, "years": [FIRST, last], "backtest": False}
        common = {"pipes": pipes, "ranking": {"neighbourhood": "zone"}, "compare": False}
        return common | {"breaks": section, "method": method, "seed": seed}

    rows = pipefit.run(keys(CUT)).fits["pipes"].parameters.set_index("parameter")
    truth = {"a1": a1, "length_exponent": 1, "ln_diameter": 0}
    truth |= {"pipe_cv": pipe_cv, "neighbourhood_cv": zone_cv}
    found = {name: rows.lower[name] <= value <= rows.upper[name] for name, value in truth.items()}

    parsed, _ = study_file.load(keys(CUT + holdout.YEARS), {"method": "ml"})
    setup, quick = inputs.read(parsed).breaks.setup, parsed.options()
    held = holdout.hold_out(setup, parsed.ranking, CUT, quick)
    (lower, upper), total = held.total_range(0.9), held.pipes.later.sum()
    checks = holdout.assess(held, parsed.ranking, CUT, quick)[1]
    return found | {
        "the five-year total": lower <= total <= upper,
        "total within 15%": abs(held.pipes.expected_breaks.sum() / total - 1) <= 0.15,
        "expected / observed": held.pipes.expected_breaks.sum() / total,
        "a held-out check fails": any(check.verdict == "fail" for check in checks),
    }


def main(replicates: str = "200", method: str = "ml") -> None:
    with threadpool_limits(1, "blas"):
        rows = [replicate(seed, method) for seed in range(int(replicates))]
    print((100 * pd.DataFrame(rows).mean()).round(1).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
