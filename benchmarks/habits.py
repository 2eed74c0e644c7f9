"""Is pipefit right on records as utilities have them? Default priors and pooling throughout.

python benchmarks/habits.py [--method bayes] [--replicates 40] [--first 0] [CASE ...]

A case may be named by any part of its name. `--first` numbers the first replicate.
"""

import argparse
import zlib
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from utilities import Habits, Utility, life_cycle, simulate

import pipefit

PRICES = {"repair": 10_000, "replacement_per_km": 500_000}
RETROFIT = {"costs": PRICES | {"retrofit": {"per_km": 20_000, "life": 20}}}
ANODES = {"costs": PRICES | {"hotspot": {"per_anode": 250}}, "hotspot": {"start": 2005}}
HORIZON, DRAWS = 20, {"ml": 1000, "bayes": 2000}


@dataclass(frozen=True)
class Case:
    habits: Habits
    keys: dict = field(default_factory=dict)
    yearly_table: bool = False
    ratio: float | None = None
    """The true ratio of its intervention."""


_REPLACED = Habits(2500, rate=0.3, a1=0.035, replace_worst=0.5)
_MISSING = replace(_REPLACED, list_retired=False)
_SHORT = Habits(9000, (1930, 2010), (2017, 2024), 0.15, 0.025, groups=3, fall=0.03, vintage_sd=0.3)
_WANDERING = Habits(rate=0.2, a1=0.02, year_sd=0.08, drift_sd=0.04, frost=0.15)
_AGES = Habits(laid=(1930, 1990), years=(2000, 2024), year_sd=0.1)
"""Sixty years of laying, so that the shape of ageing matters."""
_PLATEAU = replace(_AGES, shape="plateau")
_PICKED = replace(_AGES, retrofit_share=0.015, follow_ups=0.06)
_MANY_FOLLOW_UPS = replace(_PICKED, follow_ups=0.25, follow_up_years=2)
_FILLS_IN, _RELAID = replace(_AGES, logged=(0.55, 2000, 2015)), replace(_AGES, relay_worst=0.15)


def _stated(**keys: object) -> dict:
    return {"interventions": [{"name": "It", **keys}]}


CASES = {
    "useless retrofit": Case(Habits(retrofit_share=0.015), RETROFIT),
    "real retrofit": Case(Habits(retrofit_share=0.015, a_prime=-0.2), RETROFIT),
    "useless anodes, renewal": Case(
        Habits(years=(1985, 2024), replace_worst=0.1, replacing_from=2005), ANODES
    ),
    "useless anodes, drift": Case(Habits(years=(1985, 2024), drift_sd=0.04), ANODES),
    "replaced, listed": Case(_REPLACED),
    "replaced, missing": Case(_MISSING),
    "replaced, missing, year laid logged": Case(replace(_MISSING, log_year_laid=True)),
    "replaced after any break, missing": Case(
        replace(_MISSING, replace_worst=0, replace_recent=0.05)
    ),
    "replaced at random, missing": Case(replace(_MISSING, replace_worst=0, replace_any=0.012)),
    "unlinked, falling": Case(Habits(1500, rate=0.35, a1=0.02, unlinked=(0.6, 0))),
    "unlinked, steady": Case(Habits(1500, rate=0.35, a1=0.02, unlinked=(0.6, 0.6))),
    "unlinked by mistyping": Case(
        Habits(1500, rate=0.35, a1=0.02, unlinked=(0.4, 0.1), mistyped=True)
    ),
    "eight years": Case(_SHORT),
    "eight years, smooth vintages": Case(replace(_SHORT, smooth_vintage=True)),
    "eight years, steadily better vintages": Case(
        replace(_SHORT, vintage_sd=0, vintage_slope=0.01)
    ),
    "wandering, pipes": Case(_WANDERING, {"costs": PRICES}),
    "wandering, yearly table": Case(
        replace(_WANDERING, pipes=6000, laid=(1960, 1960)), {"costs": PRICES}, True
    ),
    "twenty groups": Case(Habits(2000, groups=20, between_groups=(0.4, 0.008), year_sd=0.25)),
    "shape, exponential": Case(_AGES),
    "shape, power": Case(replace(_AGES, shape="power")),
    "shape, wandering exponential": Case(replace(_AGES, drift_sd=0.03)),
    "shape, wandering power": Case(replace(_AGES, shape="power", drift_sd=0.03)),
    "shape, plateau": Case(_PLATEAU),
    "shape, plateau in ten years": Case(replace(_PLATEAU, years=(2015, 2024))),
    "shape, exponential less the worst": Case(
        replace(_AGES, replace_worst=0.3, list_retired=False)
    ),
    "shape, exponential less the worst, listed": Case(replace(_AGES, replace_worst=0.3)),
    "follow-ups, 6%, useless": Case(_PICKED, RETROFIT),
    "follow-ups, 25%, useless": Case(_MANY_FOLLOW_UPS, RETROFIT),
    "follow-ups, 25%, real": Case(replace(_MANY_FOLLOW_UPS, a_prime=-0.2), RETROFIT),
    "works, pressure cut": Case(
        replace(_AGES, pressure_cut=0.55, zone_level=1.4),
        _stated(year=2012, where={"zone": "high"}),
        ratio=0.55,
    ),
    "works, useless lining": Case(
        replace(_AGES, lining_share=0.015, follow_ups=0.06), _stated(column="lined"), ratio=1.0
    ),
    "works, useless lining in one year": Case(
        replace(_AGES, lining_share=0.1, lined_at_once=True),
        _stated(year=2012, where={"lined": "2011-12-31"}),
        ratio=1.0,
    ),
    "stated, new log": Case(
        replace(_AGES, logged=(0.6, 2011.99, 2012)),
        _stated(year=2012, kind="recording"),
        ratio=1 / 0.6,
    ),
    "stated, log fills in": Case(
        _FILLS_IN, _stated(year=2000, ramp_years=15, kind="recording"), ratio=1 / 0.55
    ),
    "stated, relaid": Case(_RELAID, {"columns": {"renewed": "new_pipe"}}),
    "undated": Case(replace(_AGES, undated=0.25)),
    "unstated, better vintages": Case(replace(_AGES, a1=0, vintage_slope=0.025)),
    "unstated, log fills in": Case(_FILLS_IN),
    "unstated, relaid": Case(_RELAID),
}


def study(case: Case, utility: Utility) -> dict:
    habits = case.habits
    section = {"file": utility.log, "years": list(habits.years), "backtest": False}
    keys = {"pipes": utility.pipes, "breaks": section, "compare": False, **case.keys}
    if columns := keys.pop("columns", None):
        keys["pipes"] = {"file": utility.pipes, "columns": columns}
    if habits.groups > 1:
        section["group_by"] = "material"
    if habits.frost:
        section["covariates"], keys["weather"] = "freezing_index", utility.weather
    if case.yearly_table:
        counts = utility.log.groupby(utility.log.date.dt.year.rename("year")).size()
        section |= {"file": counts.rename("breaks").reset_index(), "installed": habits.laid[0]}
        section["length_km"], keys["pipes"] = float(utility.km), None
    return keys


def replicate(name: str, number: int, method: str = "ml") -> dict[str, float]:
    case, rng = CASES[name], np.random.default_rng([zlib.crc32(name.encode()), number])
    utility = simulate(case.habits, rng)
    results = pipefit.run(study(case, utility), method=method, seed=number, draws=DRAWS[method])
    a1 = results["parameters"].query("parameter == 'a1'")
    total = results["forecast_totals"].set_index("group").loc["all"]
    checks = results["checks"]
    scores = {
        "a1 error": (a1.estimate - utility.a1).mean(),
        "a1 rms": ((a1.estimate - utility.a1) ** 2).mean(),
        "a1 covered": ((a1.lower <= utility.a1) & (utility.a1 <= a1.upper)).mean(),
        "a1 width": (a1.upper - a1.lower).mean(),
        "total / truth": total["mean"] / utility.underlying[:HORIZON].sum(),
        "total covered": total.lower <= utility.breaks[:HORIZON].sum() <= total.upper,
        "failed a check": results.failed,
        "sound": (results.verdicts.verdict == "pass").all(),
    }
    scores["sound and wrong"] = scores["sound"] and not scores["total covered"]
    scores["bend"] = results["parameters"].query("parameter == 'bend'").estimate.mean()
    late, ahead = slice(HORIZON - 5, HORIZON), results.fits["breaks"].forecast().draws.sum("group")
    lower, upper = np.quantile(ahead.breaks[:, late].sum("year"), [0.05, 0.95])
    scores["late / truth"] = float(ahead.expected[:, late].mean()) / utility.underlying[late].mean()
    scores["late covered"] = lower <= utility.breaks[late].sum() <= upper
    scores["relaying suspected"] = (
        checks[checks.check == "probably_relaid"].verdict != "pass"
    ).any()
    if case.ratio:
        it = results["interventions"].iloc[0]
        scores |= {"ratio": it.ratio, "ratio covered": it.lower <= case.ratio <= it.upper}
        scores["credited"] = it.evidence == "measured"
    if method == "bayes":
        scores["sampler passed"] = (checks[checks.check == "sampler"].verdict == "pass").all()
    if "costs" not in case.keys:
        return scores
    strategies = results["strategies"]
    if len(strategies) > 1:
        claimed = (strategies.evidence == "measured") | (
            strategies.recommended & (strategies.strategy != "none")
        )
        return scores | {"benefit claimed": claimed.any()}
    best, budget = strategies.iloc[0], results["budget"]
    years, cost = life_cycle(utility, *PRICES.values(), 0.03)
    limits = strategies[["replace_lower", "replace_upper"]].astype(float).fillna(np.inf).iloc[0]
    step = np.arange(HORIZON)
    spent = PRICES["repair"] * utility.breaks[step] * (step < years)
    spent = spent + PRICES["replacement_per_km"] * utility.km * (step == years)
    return scores | {
        "cost covered": best.lower <= cost <= best.upper,
        "year covered": limits.iloc[0] <= case.habits.years[1] + 1 + years <= limits.iloc[1],
        "budget covered": (
            (budget.lower <= spent * 1.000001) & (spent <= budget.upper * 1.000001)
        ).mean(),
    }


def scores(name: str, numbers: range, method: str = "ml") -> pd.Series:
    mean = pd.DataFrame([replicate(name, n, method) for n in numbers]).astype(float).mean()
    mean["a1 rms"] **= 0.5
    return mean


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[""])
    parser.add_argument("--method", default="ml", choices=["ml", "bayes"])
    parser.add_argument("--replicates", type=int, default=40)
    parser.add_argument("--first", type=int, default=0)
    args = parser.parse_args()
    numbers = range(args.first, args.first + args.replicates)
    for name in (name for name in CASES if any(part in name for part in args.cases)):
        found = scores(name, numbers, args.method)
        print(
            f"{name}: " + "; ".join(f"{key} {value:.3g}" for key, value in found.items()),
            flush=True,
        )


if __name__ == "__main__":
    main()
