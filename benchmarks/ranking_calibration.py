"""How often the pipe model's 90% intervals hold a simulated truth.

python benchmarks/ranking_calibration.py [REPLICATES [METHOD]]     (200, ml)

METHOD is for the parameters. The held-out rows are by maximum likelihood, as in a report.
"""

import sys

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from pipefit import study
from pipefit.analyses import breaks, holdout
from pipefit.datasets.simulated.breaks import Material, Utility, simulate
from pipefit.fitting.breaks.estimate import fit_groups
from pipefit.fitting.ranking import estimate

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

    def request(last: int) -> tuple:
        section = {"file": log, "rank_pipes": True, "years": [FIRST, last]}
        keys = {"pipes": pipes, "breaks": section, "ranking": {"neighbourhood": "zone"}}
        parsed, _ = study.load(keys | {"method": method, "seed": seed}, {})
        return breaks.read(parsed).ranking, parsed.options().quiet()

    r, options = request(CUT)
    groups = fit_groups(r.setup, options).fit
    fitted = estimate.fit_pipes(r.attributes, r.files.events, groups, r.spec, 5, {}, options)
    rows = estimate.as_fit(fitted, options).parameters.set_index("parameter")
    truth = {"a1": a1, "length_exponent": 1, "ln_diameter": 0}
    truth |= {"pipe_cv": pipe_cv, "neighbourhood_cv": zone_cv}
    found = {name: rows.lower[name] <= value <= rows.upper[name] for name, value in truth.items()}

    r, options = request(CUT + holdout.YEARS)
    quick = options if method == "ml" else options.other_method()
    held = holdout.hold_out(r.attributes, r.files.events, r.setup, r.spec, CUT, quick)
    (lower, upper), total = held.total_range(0.9), held.pipes.later.sum()
    checks = holdout.assess(held, r.spec, CUT, quick)[1]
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
