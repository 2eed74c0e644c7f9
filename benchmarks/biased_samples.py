"""Cores and surveys as they are really taken. The simulators share no code with pipefit.

python benchmarks/biased_samples.py [replicates] [ml|bayes] [cores]

Ratios to the truth are medians over the replicates. All else is the share of them.
"""

import sys

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import pipefit

NEW_MPA, SCALE, SHAPE = 27.0, 0.41, 2.27
PIPE = {"diameter_mm": 300, "wall_mm": 24, "pressure_mpa": 0.3}
LAID, COLLECTED = (1950, 1985), (2005, 2024)
BURST_SHARES = {"in service": 0.0, "at failure": 1.0, "mixed": 0.7}
MU, SIGMA, PER_KM, HALF_CM2, NINETY_CM2 = -8.207, 1.419, 1.0, 1.0, 3.0
LINE = {"length_km": 28.5, "coating_mm": 3, "soil_resistivity": 100, "holiday_resistivity": 10}
LINE["sections"] = [{"start_km": 9, "end_km": 10, "voltage": 20}]


def failing_strength(age: float) -> float:
    """The root of the paper's eq. 6."""
    load = ((1 + 0.6 * np.exp(-age / 400)) * 18 * 1.2 + 16) / 1000 * 300

    def margin(strength: float) -> float:
        crushing = 1.048 * 1.5 * strength * 24**2 / 276
        return 0.3 / (2 * strength * 24 / 276) + (load / crushing) ** 2 - 1

    return optimize.brentq(margin, 0.1, 100)


_AGES = np.geomspace(1, 3000, 400)
_FATAL = np.array([(NEW_MPA - failing_strength(age)) / age for age in _AGES])


def life(rate: np.ndarray) -> np.ndarray:
    return np.exp(np.interp(-np.log(rate), -np.log(_FATAL), np.log(_AGES)))


MEDIAN_LIFE = float(life(SCALE * np.log(2) ** (1 / SHAPE)))


def cores(count: int, burst_share: float, error: float, rng: np.random.Generator) -> pd.DataFrame:
    many = 40 * count
    laid, rate = rng.uniform(LAID[0], LAID[1] + 1, many), SCALE * rng.weibull(SHAPE, many)
    failed, visited = laid + life(rate), rng.uniform(COLLECTED[0], COLLECTED[1] + 1, many)
    wants_burst = rng.random(many) < 0.5
    bursts = np.flatnonzero(wants_burst & (COLLECTED[0] <= failed) & (failed < COLLECTED[1] + 1))
    standing = np.flatnonzero(~wants_burst & (visited < failed))
    of_bursts = round(count * burst_share)
    taken = np.r_[bursts[:of_bursts], standing[: count - of_bursts]]
    when = np.where(wants_burst, failed, visited)[taken]
    strength = NEW_MPA - rate[taken] * (when - laid[taken]) + rng.normal(0, error, len(taken))
    return pd.DataFrame(
        {
            "installed": laid[taken].astype(int),
            "tested": when.astype(int),
            "strength": np.maximum(strength, 0).round(2),
            "sampled": np.where(wants_burst[taken], "at_failure", "in_service"),
        }
    )


def of_cores(table: pd.DataFrame, error: float, method: str) -> dict[str, float]:
    section = {"original_strength_mpa": NEW_MPA, "pipe": PIPE, "horizon": 200}
    stated = section | {"file": table} | ({"strength_error_mpa": error} if error else {})
    results = pipefit.run(degradation=stated, method=method, compare=False, draws=1200)
    found = results["lives"].query("life == 'expected'").fillna(200).iloc[0]
    silent = section | {"file": table.drop(columns="sampled")}
    silent = pipefit.run(degradation=silent, method="ml", compare=False, draws=400)
    return {
        "÷ truth": found.years / np.ceil(MEDIAN_LIFE),
        "within": abs(found.years / np.ceil(MEDIAN_LIFE) - 1) <= 0.1,
        "covered": found.lower <= np.ceil(MEDIAN_LIFE) <= found.upper,
        "failed a check": results.failed,
        "sound": (results.verdicts.verdict == "pass").all(),
        "unstated ÷ truth": silent["lives"].query("life == 'expected'").years.item() / MEDIAN_LIFE,
        "unstated, sound": (silent.verdicts.verdict == "pass").all(),
    }


def chance_found(area_cm2: np.ndarray) -> np.ndarray:
    return special.expit(np.log(9) * np.log(area_cm2 / HALF_CM2) / np.log(NINETY_CM2 / HALF_CM2))


def of_survey(
    count: int, repaired: bool, method: str, rng: np.random.Generator
) -> dict[str, float]:
    area = 1e4 * stats.lognorm(SIGMA, scale=np.exp(MU)).ppf((np.arange(200_000) + 0.5) / 200_000)
    density = 20 / (10 * 0.003 + 100 * np.sqrt(np.pi * area / 1e4) / 4)
    risky = (density > 30) * (1 - chance_found(area) * repaired)
    truth = -np.expm1(-PER_KM * risky.mean())
    drawn = rng.choice(area, 3 * count)
    found = pd.DataFrame({"area_cm2": drawn[rng.random(len(drawn)) < chance_found(drawn)][:count]})
    section = {"file": found, "per_km": PER_KM * chance_found(area).mean(), "pipeline": LINE}
    stated = section | {"detection": {"half": HALF_CM2, "ninety": NINETY_CM2}, "repaired": repaired}
    results = pipefit.run(holidays=stated, method=method, compare=False, draws=1200)
    risk = results["exceedance_total"].iloc[0]
    silent = pipefit.run(holidays=section, method="ml", compare=False, draws=400)
    return {
        "÷ truth": risk.probability / truth,
        "within": abs(risk.probability / truth - 1) <= 0.25,
        "covered": risk.lower <= truth <= risk.upper,
        "failed a check": results.failed,
        "sound": (results.verdicts.verdict == "pass").all(),
        "unstated ÷ truth": silent["exceedance_total"].probability[0] / truth,
        "unstated, sound": (silent.verdicts.verdict == "pass").all(),
    }


if __name__ == "__main__":
    replicates, method, size = (*sys.argv[1:], *("40", "ml", "100")[len(sys.argv) - 1 :])
    cases = {
        f"cores {name}, error {error} MPa": lambda rng, s=share, e=error: of_cores(
            cores(int(size), s, e, rng), e, method
        )
        for name, share in BURST_SHARES.items()
        for error in (0, 2)
    }
    for repaired in (False, True):
        cases[f"200 holidays{', repaired' * repaired}"] = lambda rng, r=repaired: of_survey(
            200, r, method, rng
        )
    for number, (name, case) in enumerate(cases.items()):
        rows = [case(np.random.default_rng([number, seed])) for seed in range(int(replicates))]
        table = pd.DataFrame(rows)
        ratios = table.filter(like="÷").median()
        print(name, table.mean().round(2).to_dict() | ratios.round(2).to_dict(), flush=True)
