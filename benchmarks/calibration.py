"""Do 90% intervals cover the truth 90% of the time, and how often does a sound fit fail a check?

The records obey the papers' models, and so do the fits; habits.py breaks their assumptions.
Each replicate draws its true parameters from the ranges below and simulates raw records.
`sbc` fits by Bayes with those ranges as its priors, which is simulation-based calibration.
`ml` fits by maximum likelihood, and `--methods bayes` with the default priors.

    python benchmarks/calibration.py [--replicates 200] [--scheduler ADDRESS] [--only ageing ...]
"""

import argparse
import zlib
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import pipefit
from pipefit.datasets.sample import Sample
from pipefit.datasets.simulated.breaks import Material, Utility, simulate
from pipefit.fitting.censored.design import Task
from pipefit.fitting.censored.diagnose import fit_and_check
from pipefit.fitting.censored.predict import located
from pipefit.fitting.executor import Executor, connect
from pipefit.fitting.inference.priors import Prior
from pipefit.fitting.options import Options
from pipefit.models.distributions import FAMILIES

AGEING = {"n0": (0.04, 0.15), "a1": (0.015, 0.04), "year_cv": (0.08, 0.3)}
RANGES = {
    "ageing": AGEING,
    "hotspot": AGEING | {"a2": (-0.09, -0.02), "k": (0.015, 0.17)},
    "retrofit": AGEING | {"a_prime": (-0.3, -0.1), "a_double_prime": (0, 0.04), "t_tr": (4.5, 11)},
    "five groups": AGEING,
    "weibull": {"scale": (0.15, 0.6), "shape": (1.5, 4.0)},
    "lognormal": {"mu": (-9.0, -7.0), "sigma": (0.9, 1.8)},
}
POSITIVE = ("n0", "year_cv", "k", "t_tr", "scale", "shape", "sigma")
METHODS = ("sbc", "bayes", "ml")
LAST, AHEAD, DRAWS = 2019, 5, 2000


def _truth(scenario: str, rng: np.random.Generator) -> dict[str, float]:
    return {n: float(Prior(*r, n in POSITIVE).draw(rng, 1)[0]) for n, r in RANGES[scenario].items()}


def _breaks(scenario: str, method: str, rng: np.random.Generator) -> tuple:
    """150 km over 30 years, or over 50 where there is protection; five groups have 60 km each."""
    truth, first = _truth(scenario, rng), 1970 if scenario in ("hotspot", "retrofit") else 1990
    materials = {
        "A": Material(1500, 150, (1945, 1965), truth, 0.5 * (scenario == "retrofit"), (1992, 2004))
    }
    if scenario == "five groups":
        truths = [truth, *(_truth(scenario, rng) for _ in range(4))]
        materials = {
            g: Material(600, 60, (1945, 1965), t) for g, t in zip("ABCDE", truths, strict=True)
        }
    start = 1990 if scenario == "hotspot" else None
    pipes, log = simulate(Utility(materials, (first, LAST + AHEAD), start, shared_years=0.7), rng)
    section = {"file": log, "years": [first, LAST], "horizon": AHEAD, "backtest": False}
    section |= {"group_by": ["material"], "priors": RANGES[scenario] if method == "sbc" else {}}
    section |= {"drift": False, "vintage": False, "pipe_effects": False}  # As they were simulated.
    results = pipefit.run(
        pipes=pipes,
        breaks=section,
        hotspot={"start": start} if start else None,
        method="ml" if method == "ml" else "bayes",
        draws=DRAWS,
        compare=False,
        seed=int(rng.integers(2**31)),
    )
    ahead = results["forecast"].query("group == 'all'").iloc[-1]
    # A count that lands on a limit is half in, as whole-number limits always hold a little extra.
    count = (log.date.dt.year == LAST + AHEAD).sum()
    inside = (np.sign(count - ahead.lower) + np.sign(ahead.upper - count)) / 2
    return results.fits["breaks"], "A", truth, inside


def _distribution(scenario: str, method: str, rng: np.random.Generator) -> tuple:
    """40 Weibull values with a fifth right-censored, or 100 lognormal ones with a tenth left."""
    truth, family = _truth(scenario, rng), FAMILIES[scenario]
    at = family.location_and_spread(truth)
    *values, new = family.quantile(rng.random(41 if scenario == "weibull" else 101), *at)
    if scenario == "weibull":
        limit = family.quantile(0.8, *at)
        lower, upper = np.minimum(values, limit), np.where(values > limit, np.inf, values)
    else:
        limit = family.quantile(0.1, *at)
        lower, upper = np.where(values < limit, -np.inf, values), np.maximum(values, limit)
    priors = RANGES[scenario] if method == "sbc" else {}
    seed = int(rng.integers(2**31))
    options = Options("ml" if method == "ml" else "bayes", seed=seed, draws=DRAWS, compare=False)
    fit = fit_and_check(Task(scenario, Sample.of(lower, upper), family, priors=priors), options)
    return fit, "all", truth, 0.05 <= family.cdf(new, *located(fit, "all")).mean() <= 0.95


def replicate(scenario: str, method: str, number: int) -> list[dict]:
    rng = np.random.default_rng([zlib.crc32(scenario.encode()), number])
    run = _distribution if scenario in FAMILIES else _breaks
    fit, group, truth, forecast = run(scenario, method, rng)
    table = fit.parameters[fit.parameters.group == group].set_index("parameter")
    draws = fit.values(group)
    rows = [
        {
            "quantity": name,
            "covered": table.lower[name] <= value <= table.upper[name],
            "rank": np.mean(draws[name] < value),
        }
        for name, value in truth.items()
    ]
    rows.append({"quantity": "forecast", "covered": forecast})
    rows.append({"quantity": "(failed a check)", "covered": (fit.checks.verdict == "fail").any()})
    return [{"scenario": scenario, "method": method, **row} for row in rows]


def calibrate(scenario: str, method: str, replicates: int, executor: Executor) -> pd.DataFrame:
    results = executor.map(partial(replicate, scenario, method), range(replicates))
    return pd.DataFrame([row for rows in results for row in rows]).astype({"covered": float})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--scheduler")
    parser.add_argument("--only", nargs="+", default=list(RANGES), choices=list(RANGES))
    parser.add_argument("--methods", nargs="+", default=["sbc", "ml"], choices=METHODS)
    args = parser.parse_args()
    with connect(args.scheduler) as executor:
        for scenario in args.only:
            rows = pd.concat(
                calibrate(scenario, m, args.replicates, executor) for m in args.methods
            )
            table = 100 * rows.pivot_table("covered", "quantity", "method", sort=False)
            ranks = rows[rows.method == "sbc"].dropna().groupby("quantity")["rank"]
            table["ranks uniform, p"] = ranks.agg(lambda r: stats.kstest(r, "uniform").pvalue)
            print(f"\n{scenario}\n{table.round(2)}", flush=True)


if __name__ == "__main__":
    main()
