"""Does `diagnose()` find a wrong model, name its cause and mend it, and leave a right one alone?

python benchmarks/goodness_of_fit.py verdicts|seeds|tail [replicates] [START OF A CASE'S NAME ...]
python benchmarks/goodness_of_fit.py speed [seeds]

Right networks get every check. The others skip the backtest and the rival models, which take most
of the time and could only add to what is flagged.
"""

import itertools
import sys
import time
import zlib
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
from measure import STUDIES
from misfits import CASES, RIGHT_NETWORKS, Trial, cores
from scipy import stats

import pipefit


def trial_of(name: str, number: int) -> Trial:
    return CASES[name](np.random.default_rng([zlib.crc32(name.encode()), number]))


def diagnosed(trial: Trial, seed: int = 0, whole: bool = False) -> pipefit.Answer:
    return trial.fit(seed=seed, check=whole or trial.call is not pipefit.fit_breaks).diagnose()


def verdicts(name: str, replicates: int) -> str:
    """Odd replicates are fitted at the default seed, and even ones at another."""
    count, causes = Counter[str](), Counter[str]()
    for number in range(replicates):
        trial = trial_of(name, number)
        found = diagnosed(trial, 0 if number % 2 else number + 1, name in RIGHT_NETWORKS)
        raised = found.table[(found.table.verdict != "pass") & (found.table.check != "survivors")]
        right = raised[raised.against.isin(trial.blames) | raised.check.isin(trial.blames)]
        count.update(flagged=found.verdict != "pass", named=len(right) > 0)
        causes.update(f"{row.check} {row.against}".strip() for row in raised.itertuples())
        if len(right) and (mended := trial.following(right.advice.iloc[0])):
            after = diagnosed(mended).table.merge(right.head(1)[["check", "against"]])
            count["mended"] += bool((after.verdict == "pass").all())
    told = f", named {count['named']}, mended {count['mended']}" * bool(trial.blames)
    return f"flagged {count['flagged']} of {replicates}{told}; {dict(causes.most_common(5))}"


def seeds(name: str, replicates: int) -> str:
    """How often five seeds take one check, or the verdict, from pass to fail."""
    moved = 0
    for number in range(replicates):
        found = [diagnosed(trial_of(name, number), seed) for seed in range(5)]
        rows = pd.concat(each.table for each in found).groupby(["group", "check", "against"])
        every = [*rows.verdict.agg(set), {each.verdict for each in found}]
        moved += any({"pass", "fail"} <= each for each in every)
    return f"moved between pass and fail in {moved} of {replicates}"


def tail(replicates: int) -> None:
    """Weibull fits of 60 cores: does the range hold the rate that 1% of pipes exceed?"""
    laws = {
        "lognormal": stats.lognorm(0.5, scale=0.25),
        "Weibull": stats.weibull_min(2.3, scale=0.3),
    }
    pipe = {"diameter_mm": 300, "wall_mm": 24, "pressure_mpa": 0.3}
    for name, law in laws.items():
        count, truth = Counter[str](), law.ppf(0.99)
        given = (
            {"mu": np.log(0.25), "sigma": 0.5}
            if name == "lognormal"
            else {"scale": 0.3, "shape": 2.3}
        )
        true = pipefit.fit_degradation(given=given, family=name.lower(), original_strength_mpa=27)
        lives = true.lifetimes(pipe).table
        first = np.interp(0.01, lives.probability, lives.age)
        for number in range(replicates):
            rng = np.random.default_rng([99, number])
            fit = Trial(pipefit.fit_degradation, cores(rng, law.rvs(60, rng))).fit()
            answer, rate = fit.lifetimes(pipe), fit.quantile(0.99).iloc[0]
            misses, is_sound = not rate.lower <= truth <= rate.upper, answer.verdict == "pass"
            mixed = answer.tables["lifetime_families"].query("family == 'any' and life == 'first'")
            count.update(sound=is_sound, missed=misses, sound_and_missed=misses and is_sound)
            count["held_by_any"] += bool(mixed.lower.item() <= first <= mixed.upper.item())
        print(f"{name} cores, of {replicates}: {dict(count)}", flush=True)


def speed(seeds: int) -> None:
    """Seconds on Kitchener for the tests that `check=False` leaves out, and for residuals."""
    data = STUDIES.parent / "data" / "kitchener"
    columns = {"id": "WATMAINID", "installed": "INSTALLATION_DATE", "length": "Shape__Length"}
    pipes = pipefit.Source(
        data / "Water_Mains.csv",
        columns=columns | {"material": "MATERIAL", "diameter": "PIPE_SIZE"},
        units={"length": "m", "diameter": "mm"},
    )
    log = pipefit.Source(
        data / "Water_Main_Breaks.csv",
        columns={"pipe": "ASSETID", "date": "INCIDENT_DATE"},
        keep={"BREAK_TYPE": "MAIN", "STATUS": "REPAIR COMPLETED"},
    )
    model = {"years": (1997, 2022), "group_by": "material", "check": False}
    for method, seed in itertools.product(("ml", "bayes"), range(seeds)):
        fit = pipefit.fit_breaks(log, pipes, method=method, seed=seed, **model)
        calls = {"residuals": fit.residuals, "by age": partial(fit.residuals, by="age")}
        spent = []
        for name, call in (calls | {"diagnose": fit.diagnose}).items():
            start = time.perf_counter()
            call()
            spent.append(f"{name} {time.perf_counter() - start:.2f} s")
        print(f"{method}, seed {seed}: {', '.join(spent)}", flush=True)


def main(what: str = "verdicts", replicates: str = "20", *starts: str) -> None:
    if what == "tail":
        return tail(int(replicates))
    if what == "speed":
        return speed(int(replicates))
    for name in (name for name in CASES if name.startswith(starts or "")):
        found = {"verdicts": verdicts, "seeds": seeds}[what](name, int(replicates))
        print(f"{name}: {found}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
