"""Do the default 90% intervals of a Weibull hold the truth, from five failures up?

Each sample has its own shape (0.3 to 30) and unit (1e-6 to 1e6). Censoring is at one age, or at
ages spread below it. Samples with under five failures are passed over.

    python benchmarks/hard_samples.py [replicates] [ml] [bayes]
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

import pipefit

FAILURES, CENSORED = (5, 10, 40), (0.0, 0.5, 0.9, 0.999)


class Simulated(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    weight: np.ndarray
    scale: float
    shape: float


def simulate(failures: int, censored: float, rng: np.random.Generator) -> Simulated:
    """With that many failures on average. Survivors of one age share a row."""
    shape, scale = np.exp(rng.uniform(np.log(0.3), np.log(30))), 10 ** rng.uniform(-6, 6)
    ends = np.linspace(1, 0.2, 5) if rng.random() < 0.5 else np.ones(1)
    with np.errstate(divide="ignore"):
        ends = scale * (-np.log(censored) * ends / ends.mean()) ** (1 / shape)
    while True:
        life = scale * rng.weibull(shape, round(failures / (1 - censored)))
        cohort = np.arange(len(life)) % len(ends)
        failed = life < ends[cohort]
        if failed.sum() >= 5:
            break
    left = np.bincount(cohort[~failed], minlength=len(ends))
    lower = np.r_[life[failed], ends[left > 0]]
    upper = np.r_[life[failed], np.full((left > 0).sum(), np.inf)]
    return Simulated(lower, upper, np.r_[np.ones(failed.sum()), left[left > 0]], scale, shape)


def covered(sample: Simulated, method: str, seed: int) -> dict[str, bool]:
    fit = pipefit.fit_distribution(
        *sample[:2], weight=sample.weight, method=method, draws=1200, seed=seed, check=False
    )
    rows = fit.parameters.set_index("parameter")
    found = {n: rows.lower[n] <= getattr(sample, n) <= rows.upper[n] for n in ("scale", "shape")}
    tenth = fit.quantile(0.1).iloc[0]
    found["tenth"] = (
        tenth.lower <= sample.scale * (-np.log(0.9)) ** (1 / sample.shape) <= tenth.upper
    )
    trouble = fit.checks.query("check in ('sampler', 'estimate') and verdict != 'pass'")
    return found | {"estimator in doubt": len(trouble) > 0}


def coverage(replicates: int, method: str) -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), []
    for failures in FAILURES:
        for censored in CENSORED:
            for seed in range(replicates):
                found = covered(simulate(failures, censored, rng), method, seed)
                rows.append({"failures": failures, "censored": censored, **found})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    for method in sys.argv[2:] or ("ml", "bayes"):
        table = coverage(int(sys.argv[1]) if sys.argv[1:] else 200, method)
        for by in (["failures", "censored"], ["failures"], ["censored"]):
            shares = (
                table.groupby(by).mean().drop(columns=["failures", "censored"], errors="ignore")
            )
            print(f"\n{method}\n{(100 * shares).round(1)}", flush=True)
