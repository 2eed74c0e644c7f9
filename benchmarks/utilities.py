"""Simulated utilities with the habits that real ones have. It shares no code with pipefit.

Every pipe is stepped through every year, so that a utility can act on the breaks it has seen.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

AHEAD = 150
_UNLOGGED_YEARS = 10


@dataclass(frozen=True)
class Habits:
    pipes: int = 2000
    laid: tuple[int, int] = (1950, 1970)
    years: tuple[int, int] = (1995, 2024)
    rate: float = 0.25
    """Breaks per km and year at the age of 50."""
    a1: float = 0.03
    pipe_cv: float = 1.0
    year_sd: float = 0.15
    groups: int = 1
    between_groups: tuple[float, float] = (0.0, 0.0)
    """Standard deviations of ln rate and of a1."""
    drift_sd: float = 0.0
    fall: float = 0.0
    """A steady yearly fall of the level during the records."""
    vintage_sd: float = 0.0
    """Of the step from one decade of laying to the next."""
    smooth_vintage: bool = False
    """It changes a little every year, not once a decade."""
    vintage_slope: float = 0.0
    """Each year's pipes are this much better than the last's, which passes for ageing."""
    frost: float = 0.0
    """The effect of one standard deviation of the freezing index."""
    replace_worst: float = 0.0
    """The yearly chance that a pipe with two breaks in ten years is replaced."""
    replace_recent: float = 0.0
    """The yearly chance for each break of the last five years."""
    replace_any: float = 0.0
    replacing_from: int = 0
    list_retired: bool = True
    log_year_laid: bool = False
    unlinked: tuple[float, float] = (0.0, 0.0)
    """The share of breaks with no id in the first and the last year."""
    mistyped: bool = False
    """They have a wrong id, not a blank."""
    retrofit_share: float = 0.0
    """Each year from 2008 to 2017, this share of the pipes with the most recent breaks."""
    a_prime: float | None = None
    """For seven years after a retrofit, and then a third of a1. None is a useless retrofit."""


@dataclass(frozen=True)
class Utility:
    pipes: pd.DataFrame
    log: pd.DataFrame
    weather: pd.DataFrame
    a1: np.ndarray
    """Of each group."""
    km: float
    """In service at the end of the records."""
    underlying: np.ndarray
    """The breaks that those pipes can expect in each year ahead, with the drift that comes."""
    expected: np.ndarray
    """The same with each year's weather and luck."""
    breaks: np.ndarray
    in_service: pd.Series
    """Each such pipe's true rate in the first year ahead."""


def simulate(habits: Habits, rng: np.random.Generator) -> Utility:
    h, n = habits, habits.pipes
    first, last = h.years
    years = np.arange(first - _UNLOGGED_YEARS, last + 2 + AHEAD)
    laid, km = rng.integers(*h.laid, n, endpoint=True), rng.gamma(2.5, 0.06, n) + 0.003
    group = np.arange(n) % h.groups
    a1 = h.a1 + rng.normal(0, h.between_groups[1], h.groups)
    constant = km * h.rate * rng.gamma(h.pipe_cv**-2, h.pipe_cv**2, n)
    constant *= np.exp(rng.normal(0, h.between_groups[0], h.groups))[group]
    constant *= np.exp(_vintage(h, laid, group, rng) - h.vintage_slope * (laid - laid.mean()))

    level = np.cumsum(rng.normal(0, h.drift_sd, len(years)))
    level += -level[_UNLOGGED_YEARS] - h.fall * (np.minimum(years, last) - first)
    cold = rng.standard_normal(len(years))
    luck = h.frost * cold + rng.normal(0, h.year_sd, len(years))
    usual_luck = np.exp((h.frost**2 + h.year_sd**2) / 2)

    retired, retrofitted = np.full(n, np.inf), np.full(n, np.inf)

    def rates(i: int) -> np.ndarray:
        year = years[i]
        ageing = a1[group] * (year - laid - 50)
        if h.a_prime is not None:
            since = np.maximum(year - retrofitted, 0)
            during = np.minimum(since, 7)
            ageing += (h.a_prime - h.a1) * during - 2 / 3 * h.a1 * (since - during)
        there = np.clip(year - laid + 0.5, 0, 1) * (year < retired)
        return constant * np.exp(ageing + level[i]) * there

    counts = np.zeros((len(years), n), int)
    for i, year in enumerate(years[years <= last]):
        counts[i] = rng.poisson(rates(i) * np.exp(luck[i]))
        in_five, in_ten = (counts[max(i + 1 - span, 0) : i + 1].sum(0) for span in (5, 10))
        if year >= max(first, h.replacing_from):
            chance = h.replace_any + h.replace_worst * (in_ten >= 2) + h.replace_recent * in_five
            retired[(rng.random(n) < chance) & np.isinf(retired) & (laid < year)] = year + 1
        if 2008 <= year <= 2017:
            score = np.where(
                np.isinf(np.minimum(retired, retrofitted)), in_five + rng.random(n), -1
            )
            retrofitted[np.argsort(-score)[: round(h.retrofit_share * n)]] = year

    ahead = np.flatnonzero(years > last)
    underlying = np.array([rates(i).sum() for i in ahead])
    expected = underlying * np.exp(luck[ahead])
    pipes = pd.DataFrame(
        {
            "id": np.arange(n),
            "material": [f"m{number:02}" for number in group],
            "installed": laid,
            "length_m": 1000 * km,
            "retrofitted": pd.array(np.where(np.isinf(retrofitted), np.nan, retrofitted), "Int64"),
            "abandoned": ["" if np.isinf(year) else f"{year:.0f}-01-01" for year in retired],
        }
    )
    return Utility(
        pipes if h.list_retired else pipes[np.isinf(retired)],
        _log(h, pipes, counts[_UNLOGGED_YEARS : ahead[0]], rng),
        pd.DataFrame({"year": years, "freezing_index": 500 + 120 * cold}).query(
            "@first <= year <= @last"
        ),
        a1,
        km[np.isinf(retired)].sum(),
        underlying * usual_luck,
        expected,
        rng.poisson(expected),
        pd.Series(rates(ahead[0]))[np.isinf(retired)],
    )


def _vintage(
    h: Habits, laid: np.ndarray, group: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    step, sd = (
        (laid, h.vintage_sd / np.sqrt(10)) if h.smooth_vintage else (laid // 10, h.vintage_sd)
    )
    walks = np.cumsum(rng.normal(0, sd, (h.groups, np.ptp(step) + 1)), axis=1)
    return (walks - walks.mean(1, keepdims=True))[group, step - step.min()]


def _log(
    h: Habits, pipes: pd.DataFrame, counts: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    step, pipe = (np.repeat(index, counts[counts > 0]) for index in np.nonzero(counts))
    year = h.years[0] + step
    # A pipe is laid in the middle of its year.
    day = rng.integers(np.where(pipes.installed.to_numpy()[pipe] == year, 185, 0), 365)
    lost = rng.random(len(year)) < np.interp(year, h.years, h.unlinked)
    wrong = [f"x{i}" if h.mistyped else "" for i in range(len(year))]
    log = pd.DataFrame(
        {
            "pipe": np.where(lost, wrong, pipe.astype(str)),
            "date": pd.to_datetime(year.astype(str)) + pd.to_timedelta(day, "D"),
        }
    )
    return log.assign(year_laid=pipes.installed.to_numpy()[pipe]) if h.log_year_laid else log


def life_cycle(utility: Utility, repair: float, per_km: float, rate: float) -> tuple[float, float]:
    """Years until replacement, chosen on the underlying rate, and the present cost per km."""
    discount = np.exp(-rate * np.arange(AHEAD + 1))

    def curve(breaks: np.ndarray) -> np.ndarray:
        running = repair * breaks / utility.km * discount
        return per_km * discount + np.r_[0, np.cumsum((running[1:] + running[:-1]) / 2)]

    best = int(curve(utility.underlying).argmin())
    return np.inf if best == AHEAD else best, curve(utility.expected)[best]
