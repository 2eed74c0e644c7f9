"""Simulated records that a model does or does not describe.

The simulators share no code with pipefit.
Each case makes a `Trial`: a call to fit, its arguments, and what a diagnosis should blame.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

import pipefit

YEARS = range(2000, 2025)
Misfit = Callable[[pd.DataFrame, int], Any]


@dataclass(frozen=True)
class Trial:
    call: Callable[..., pipefit.Fit]
    arguments: dict[str, Any]
    blames: tuple[str, ...] = ()
    """A diagnosis is right if a failed row's `against` or `check` is one of these."""
    mended: dict[str, Any] = field(default_factory=dict)
    """The arguments that follow advice which is given in words."""

    def fit(self, **options: Any) -> pipefit.Fit:
        return self.call(**self.arguments, **{"method": "ml", "draws": 1000} | options)

    def following(self, advice: str) -> "Trial | None":
        """With the first Python that the advice offers."""
        if self.mended:
            changes = self.mended
        elif found := re.search(r"Refit with `(.+?)`|`(pipefit\.Intervention.+?)`", advice):
            changes = eval(f"dict({found[1]})" if found[1] else f"dict(terms=[{found[2]}])")
        else:
            return None
        return replace(self, arguments=self.arguments | changes)


def inventory(rng: np.random.Generator, size: int) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "id": [f"P{number}" for number in range(size)],
            "material": "CI",
            "diameter_mm": rng.choice([100, 150, 200, 300], size),
            "soil": rng.choice(["clay", "loam", "sand"], size),
            "pressure_m": rng.uniform(25, 75, size).round(),
            "installed": rng.integers(1950, 2016, size),
            "length_m": rng.lognormal(np.log(90), 0.7, size).round(1),
            "x": rng.uniform(500_000, 506_000, size).round(),
            "y": rng.uniform(4_800_000, 4_806_000, size).round(),
        }
    )


def break_log(
    rng: np.random.Generator,
    pipes: pd.DataFrame,
    misfit: Misfit = lambda pipes, year: 1,
    frailty_cv: float = 0.7,
    repeats: float = 0.0,
    n0: float = 0.065,
) -> pd.DataFrame:
    """A share `repeats` of the breaks are each followed by another within a year."""
    frailty = rng.gamma(frailty_cv**-2, frailty_cv**2, len(pipes)) if frailty_cv else 1
    rows = []
    for year in YEARS:
        age = year - pipes.installed.to_numpy()
        rate = n0 * np.exp(0.03 * age) * frailty * np.asarray(misfit(pipes, year))
        counts = rng.poisson(np.clip(age + 0.5, 0, 1) * pipes.length_m / 1000 * rate)
        pipe = np.repeat(np.arange(len(pipes)), counts)
        day = rng.integers(np.where(age[pipe] == 0, 184, 0), 365)
        again = rng.random(len(pipe)) < repeats
        pipe, day = (
            np.r_[pipe, pipe[again]],
            np.r_[day, day[again] + rng.integers(9, 365, sum(again))],
        )
        date = pd.Timestamp(year, 1, 1) + pd.to_timedelta(day, "D")
        rows.append(pd.DataFrame({"pipe": pipes.id.to_numpy()[pipe], "date": date}))
    log = pd.concat(rows, ignore_index=True)
    return log[log.date.dt.year <= YEARS[-1]]


def with_irrelevant_columns(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    numbers = {f"reading_{n}": rng.lognormal(0, n / 5, len(table)).round(2) for n in range(1, 6)}
    words = {f"kind_{n}": rng.choice(list("abcdefgh"[:n]), len(table)) for n in (2, 3, 4, 6, 8)}
    return table.assign(**numbers, **words)


def network(
    *blames: str, arguments: dict | None = None, columns: Callable | None = None, **world: Any
) -> Callable[..., Trial]:
    def case(rng: np.random.Generator, size: int = 2000) -> Trial:
        pipes = inventory(rng, size)
        pipes = columns(rng, pipes) if columns else pipes
        records = {"breaks": break_log(rng, pipes, **world), "pipes": pipes}
        return Trial(pipefit.fit_breaks, records | (arguments or {}), blames)

    return case


def _with_linings(rng: np.random.Generator, pipes: pd.DataFrame) -> pd.DataFrame:
    year = pd.Series(rng.integers(2004, 2018, len(pipes)), dtype="Int64")
    return pipes.assign(
        works_year=year.where((rng.random(len(pipes)) < 0.4) & (pipes.installed < 2000))
    )


def _age(pipes: pd.DataFrame, year: int) -> pd.Series:
    return (year - pipes.installed).clip(lower=0)


WRONG_NETWORKS = {
    "clay breaks three times as often": network(
        "soil", misfit=lambda p, year: np.where(p.soil == "clay", 1.8, 0.6)
    ),
    "150 mm breaks five times as often": network(
        "diameter_mm", misfit=lambda p, year: np.where(p.diameter_mm == 150, 2.5, 0.5)
    ),
    "early failures": network("age", misfit=lambda p, year: 1 + 8 * np.exp(-_age(p, year) / 4)),
    "the log loses 40% from 2012": network(
        "year", misfit=lambda p, year: 0.75 if year >= 2012 else 1.25
    ),
    "frailty switched off": network(
        "breaks_per_pipe", frailty_cv=1.2, arguments={"pipe_effects": False}
    ),
    "breaks rise with pressure": network(
        "pressure_m", misfit=lambda p, year: np.exp((p.pressure_m - 50) / 50)
    ),
    "a fitted covariate bends": network(
        "pressure_m",
        misfit=lambda p, year: 0.7 * np.exp(((p.pressure_m - 50) / 25) ** 2),
        arguments={"attributes": ["pressure_m"]},
    ),
    "short pipes break more, for their joints": network(
        "length", misfit=lambda p, year: 0.85 * (1 + (50 / p.length_m) ** 3).clip(upper=30)
    ),
    "clay ages faster": network(
        "soil",
        misfit=lambda p, year: np.exp(
            np.where(p.soil == "clay", 0.02, -0.01) * (_age(p, year) - 42)
        ),
    ),
    "one district breaks more": network(
        "place",
        misfit=lambda p, year: np.where(np.hypot(p.x - 502e3, p.y - 4802e3) < 1200, 3, 0.75),
    ),
    "breaks come in runs": network("gaps", repeats=0.2, arguments={"follow_ups": False}),
    "dated works halve the breaks": network(
        "works_year",
        columns=_with_linings,
        misfit=lambda p, year: np.where(year > p.works_year.fillna(9999).astype(int), 0.55, 1.1),
    ),
}
RIGHT_NETWORKS = {
    "the right model": network(),
    "with ten irrelevant columns": network(columns=with_irrelevant_columns),
    "with no frailty": network(frailty_cv=0),
}


def curved_covariate(rng: np.random.Generator) -> Trial:
    z = rng.uniform(-1, 1, 300)
    life = np.exp(4 + 0.1 * z - 0.5 * z**2 + 0.25 * rng.normal(size=300))
    arguments = {"lower": life, "family": "lognormal", "covariates": {"z": z}}
    return Trial(pipefit.fit_distribution, arguments, ("z",), {"covariates": {"z": z, "z2": z**2}})


def two_populations_inspected_once(rng: np.random.Generator) -> Trial:
    is_weak, age = rng.random(600) < 0.4, rng.uniform(2, 90, 600)
    failed = age > np.where(is_weak, 10 * rng.weibull(4, 600), 75 * rng.weibull(12, 600))
    limits = {"lower": np.where(failed, -np.inf, age), "upper": np.where(failed, age, np.inf)}
    return Trial(pipefit.fit_distribution, limits, ("grouped_counts",), {"group": is_weak})


def censored(life: np.ndarray, limit: np.ndarray) -> dict[str, np.ndarray]:
    return {"lower": np.minimum(life, limit), "upper": np.where(life < limit, life, np.inf)}


def lognormal_lives(rng: np.random.Generator) -> Trial:
    limits = censored(rng.lognormal(4, 0.5, 300), rng.uniform(60, 200, 300))
    return Trial(pipefit.fit_distribution, limits, ("skewness", "anderson_darling"))


def scatter_differs(rng: np.random.Generator) -> Trial:
    soil = rng.choice(["clay", "sand"], 200)
    life = 60 * rng.weibull(np.where(soil == "clay", 2.0, 4.0))
    arguments = {"lower": life, "covariates": {"soil": soil}}
    return Trial(
        pipefit.fit_distribution, arguments, ("soil",), {"covariates": None, "group": soil}
    )


def cores(rng: np.random.Generator, rate: np.ndarray, **columns: Any) -> dict[str, Any]:
    age = rng.integers(10, 31, len(rate))
    table = pd.DataFrame(
        {"age": age, "strength_mpa": (27 - age * rate).clip(0).round(2), **columns}
    )
    return {"cores": table, "original_strength_mpa": 27, "sampled": "unselected"}


def cores_in_acid_soil(rng: np.random.Generator) -> Trial:
    soil = rng.choice(["acid", "neutral"], 60)
    rate = np.where(soil == "acid", 0.44, 0.22) * rng.weibull(3, 60)
    return Trial(pipefit.fit_degradation, cores(rng, rate, soil=soil), ("soil",))


def weibull_holidays(rng: np.random.Generator) -> Trial:
    sizes = pd.DataFrame({"area_cm2": 4 * rng.weibull(0.9, 200)})
    arguments = {"sizes": sizes, "detection": "complete"}
    return Trial(pipefit.fit_holidays, arguments, ("skewness", "anderson_darling"))


def censored_weibull(rng: np.random.Generator) -> Trial:
    limits = censored(70 * rng.weibull(2.5, 60), rng.uniform(20, 110, 60))
    return Trial(pipefit.fit_distribution, limits)


def rounded_with_a_covariate(rng: np.random.Generator) -> Trial:
    z = rng.normal(size=600)
    life = np.maximum((20 * np.exp(0.1 * z) * rng.weibull(4, 600)).round(), 1)
    return Trial(pipefit.fit_distribution, {"lower": life, "covariates": {"z": z}})


def cores_with_irrelevant_columns(rng: np.random.Generator) -> Trial:
    arguments = cores(rng, 0.3 * rng.weibull(2.3, 60))
    arguments["cores"] = with_irrelevant_columns(rng, arguments["cores"])
    return Trial(pipefit.fit_degradation, arguments)


def _named(*cases: Callable[..., Trial]) -> dict[str, Callable[..., Trial]]:
    return {case.__name__.replace("_", " "): case for case in cases}


WRONG_SAMPLES = _named(
    curved_covariate,
    two_populations_inspected_once,
    lognormal_lives,
    scatter_differs,
    cores_in_acid_soil,
    weibull_holidays,
)
RIGHT_SAMPLES = _named(censored_weibull, rounded_with_a_covariate, cores_with_irrelevant_columns)
CASES = WRONG_NETWORKS | WRONG_SAMPLES | RIGHT_NETWORKS | RIGHT_SAMPLES
