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
    shape: str = "exponential"
    """Or "power", age to the power 1.2; or "plateau", a logistic curve about the age of 45."""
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
    follow_ups: float = 0.0
    """The share of breaks that another has set off."""
    follow_up_years: float = 0.25
    """They come evenly over so many years after it."""
    pressure_cut: float = 1.0
    """The ratio from 2012 in the third of the network that is zone "high"."""
    zone_level: float = 1.0
    """How much worse that zone is."""
    lining_share: float = 0.0
    """Picked as for a retrofit. The ratio `lining` applies from the next year."""
    lining: float = 1.0
    lined_at_once: bool = False
    """All at the end of 2011."""
    logged: tuple[float, float, float] = (1.0, 0, 1)
    """The share of breaks that reach the log until one year, and the year from which all do."""
    relay_worst: float = 0.0
    """As `replace_worst`, but the new pipe keeps the id and the year of the old."""
    undated: float = 0.0
    """The share with no year of laying, which are mostly the old and bad."""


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
    own = rng.gamma(h.pipe_cv**-2, h.pipe_cv**2, n)
    constant = km * h.rate * np.exp(rng.normal(0, h.between_groups[0], h.groups))[group]
    vintage = np.exp(_vintage(h, laid, group, rng) - h.vintage_slope * (laid - laid.mean()))
    is_high = np.arange(n) % 3 == 0
    constant *= np.where(is_high, h.zone_level, 1)

    level = np.cumsum(rng.normal(0, h.drift_sd, len(years)))
    level += -level[_UNLOGGED_YEARS] - h.fall * (np.minimum(years, last) - first)
    cold = rng.standard_normal(len(years))
    luck = h.frost * cold + rng.normal(0, h.year_sd, len(years))
    usual_luck = np.exp((h.frost**2 + h.year_sd**2) / 2)

    retired, retrofitted, lined, relaid = np.full((4, n), np.inf)
    effect = own * vintage

    def rates(i: int) -> np.ndarray:
        """With the follow-ups."""
        year = years[i]
        aged = ageing(h, a1[group], year - np.where(relaid <= year, relaid, laid))
        if h.a_prime is not None:
            since = np.maximum(year - retrofitted, 0)
            during = np.minimum(since, 7)
            aged += (h.a_prime - h.a1) * during - 2 / 3 * h.a1 * (since - during)
        there = np.clip(year - laid + 0.5, 0, 1) * (year < retired)
        works = h.pressure_cut ** (is_high & (year >= 2012)) * h.lining ** (year > lined)
        return constant * effect * np.exp(aged + level[i]) * there * works

    counts, events, due = np.zeros((len(years), n), int), [], np.zeros((2, 0))
    for i, year in enumerate(years[years <= last]):
        pipe = np.repeat(np.arange(n), rng.poisson(rates(i) * np.exp(luck[i]) * (1 - h.follow_ups)))
        # A pipe is laid in the middle of its year.
        fresh = np.array([pipe, year + rng.uniform(0.51 * (laid[pipe] == year), 1)])
        came, due = _with_follow_ups(h, np.c_[fresh, due], year, rng)
        events.append(came)
        counts[i] = np.bincount(came[0].astype(int), minlength=n)
        in_three, in_five, in_ten = (counts[max(i + 1 - k, 0) : i + 1].sum(0) for k in (3, 5, 10))
        if year >= max(first, h.replacing_from):
            chance = h.replace_any + h.replace_worst * (in_ten >= 2) + h.replace_recent * in_five
            retired[(rng.random(n) < chance) & np.isinf(retired) & (laid < year)] = year + 1
            again = (rng.random(n) < h.relay_worst * (in_ten >= 2)) & np.isinf(relaid)
            relaid[again], effect[again] = (
                year + 1,
                rng.gamma(h.pipe_cv**-2, h.pipe_cv**2, again.sum()),
            )
        due = due[:, np.minimum(retired, relaid)[due[0].astype(int)] != year + 1]
        recent = in_three if h.follow_ups else in_five
        for treated, share in ((retrofitted, h.retrofit_share), (lined, h.lining_share)):
            if year == 2011 if h.lined_at_once else 2008 <= year <= 2017:
                score = np.where(np.isinf(np.minimum(retired, treated)), recent + rng.random(n), -1)
                treated[np.argsort(-score)[: round(share * n)]] = year

    ahead = np.flatnonzero(years > last)
    underlying = np.array([rates(i).sum() for i in ahead])
    expected = underlying * np.exp(luck[ahead])
    pipes = pd.DataFrame(
        {
            "id": np.arange(n),
            "material": [f"m{number:02}" for number in group],
            "installed": _with_blanks(h, laid, own, rng),
            "length_m": 1000 * km,
            "retrofitted": pd.array(np.where(np.isinf(retrofitted), np.nan, retrofitted), "Int64"),
            "abandoned": _on_day(retired, "01-01"),
            "zone": np.where(is_high, "high", "low"),
            "lined": _on_day(lined, "12-31"),
            "new_pipe": _on_day(relaid, "01-01"),
        }
    )
    return Utility(
        pipes if h.list_retired else pipes[np.isinf(retired)],
        _log(h, laid, np.hstack(events[_UNLOGGED_YEARS:]), rng),
        pd.DataFrame({"year": years, "freezing_index": 500 + 120 * cold}).query(
            "@first <= year <= @last"
        ),
        a1,
        km[np.isinf(retired)].sum(),
        underlying * usual_luck,
        expected,
        _counts(h, expected, rng),
        pd.Series(rates(ahead[0]))[np.isinf(retired)],
    )


def ageing(h: Habits, a1: np.ndarray, age: np.ndarray) -> np.ndarray:
    """The log rate, against that at the age of 50."""
    if h.shape == "power":
        return 1.2 * np.log(np.maximum(age, 0.5) / 50)
    if h.shape == "plateau":
        return np.log((1 + np.exp(-0.5)) / (1 + np.exp((45 - age) / 10)))
    return a1 * (age - 50)


def _with_follow_ups(
    h: Habits, breaks: np.ndarray, year: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of pipe and time: this year's with all that they set off in it, and those still due."""
    came, due = [np.zeros((2, 0))], [np.zeros((2, 0))]
    while breaks.size:
        now = breaks[1] < year + 1
        came.append(breaks[:, now])
        due.append(breaks[:, ~now])
        breaks = np.repeat(came[-1], rng.poisson(h.follow_ups, now.sum()), axis=1)
        breaks[1] += rng.uniform(2 / 365, h.follow_up_years, breaks.shape[1])
    return np.hstack(came), np.hstack(due)


def _counts(h: Habits, expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    total = latest = rng.poisson(expected * (1 - h.follow_ups))
    while (latest := rng.poisson(latest * h.follow_ups)).any():
        total = total + latest
    return total


def _with_blanks(
    h: Habits, laid: np.ndarray, own: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    if not h.undated:
        return laid
    forgotten = (laid.mean() - laid) / laid.std() + np.log(own + 0.1) + rng.normal(0, 1, len(laid))
    return np.where(forgotten > np.quantile(forgotten, 1 - h.undated), np.nan, laid)


def _on_day(years: np.ndarray, day: str) -> list[str]:
    return ["" if np.isinf(year) else f"{year:.0f}-{day}" for year in years]


def _vintage(
    h: Habits, laid: np.ndarray, group: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    step, sd = (
        (laid, h.vintage_sd / np.sqrt(10)) if h.smooth_vintage else (laid // 10, h.vintage_sd)
    )
    walks = np.cumsum(rng.normal(0, sd, (h.groups, np.ptp(step) + 1)), axis=1)
    return (walks - walks.mean(1, keepdims=True))[group, step - step.min()]


def _log(h: Habits, laid: np.ndarray, breaks: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    at_first, *filling_in = h.logged
    breaks = breaks[
        :, rng.random(breaks.shape[1]) < np.interp(breaks[1], filling_in, [at_first, 1])
    ]
    pipe, year = breaks.astype(int)
    day = (breaks[1] % 1 * 365).astype(int)
    lost = rng.random(len(year)) < np.interp(year, h.years, h.unlinked)
    wrong = [f"x{i}" if h.mistyped else "" for i in range(len(year))]
    log = pd.DataFrame(
        {
            "pipe": np.where(lost, wrong, pipe.astype(str)),
            "date": pd.to_datetime(year.astype(str)) + pd.to_timedelta(day, "D"),
        }
    )
    return log.assign(year_laid=laid[pipe]) if h.log_year_laid else log


def life_cycle(utility: Utility, repair: float, per_km: float, rate: float) -> tuple[float, float]:
    """Years until replacement, chosen on the underlying rate, and the present cost per km."""
    discount = np.exp(-rate * np.arange(AHEAD + 1))

    def curve(breaks: np.ndarray) -> np.ndarray:
        running = repair * breaks / utility.km * discount
        return per_km * discount + np.r_[0, np.cumsum((running[1:] + running[:-1]) / 2)]

    best = int(curve(utility.underlying).argmin())
    return np.inf if best == AHEAD else best, curve(utility.expected)[best]
