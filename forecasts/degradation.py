"""Survival functions of asbestos-cement pipes, and a priority list by conditional failure.

    P(a pipe of age a fails within n years) = 1 − (S(a + n) / S(a))^(its failing lengths)

Each draw of the parameters gives a whole survival function S, which is the variation between
pipes. The band across draws is the uncertainty of the parameters.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pipefit.datasets.errors import InputError, Setting
from pipefit.fitting.censored.fit import DistributionFit
from pipefit.fitting.censored.predict import family_of, located
from pipefit.fitting.degradation import ORIGINAL
from pipefit.fitting.inference.priors import Prior
from pipefit.fitting.options import Options
from pipefit.fitting.results import prior_sensitivity
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import LOG_PRIOR
from pipefit.fitting.summary import band, bounds, median_span, thinned
from pipefit.forecasts.costs import Costs, Prices
from pipefit.models import costs, degradation
from pipefit.models.breaks import HIGHEST_RATE
from pipefit.models.degradation import Pipe

LIVES = {"pessimistic": 0.1, "expected": 0.5, "optimistic": 0.9}
_SIMULATED_PIPES, _CURVES, _KEPT_DRAWS = 10_000, 20, 400


@dataclass(frozen=True)
class Lifetimes:
    strength: DistributionFit
    erosion: DistributionFit | None
    original: tuple[float, float]
    simulate: bool
    options: Options

    def survival(
        self, pipe: Pipe, group: str, horizon: int, most: int, x: Mapping[str, float] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The chance of lasting (draw, age) for at most `most` draws, and which draws they are."""
        size = max(self.strength.size, self.erosion.size if self.erosion else 1)
        size = size if self.original[0] == self.original[1] else self.options.draws
        # Erosion costs a quadrature for each draw, and simulation costs many pipes.
        chosen = thinned(size, most // 4 if self.erosion or self.simulate else most)

        def pick(values: np.ndarray) -> np.ndarray:
            return np.resize(values, size)[chosen]

        strength = self.strength.values(group).get(ORIGINAL)
        if strength is None:
            strength = Prior(*self.original, positive=True).draw(self.options.rng(ORIGINAL), size)
        location, spread = located(self.strength, group, x)
        loss, erosion = (pick(location), pick(spread)), None
        if self.erosion:
            location, spread = located(self.erosion, self._erosion_group(group), x)
            erosion = pick(location), pick(spread)
        families = family_of(self.strength), family_of(self.erosion or self.strength)
        inputs = pipe, pick(strength), loss, erosion, horizon
        if self.simulate:
            pipes = max(_SIMULATED_PIPES // len(chosen), 2000)
            rng = self.options.rng("lives", group)
            return degradation.simulated_survival(*inputs, pipes, rng, families), chosen
        nodes = int(np.clip(8000 // len(chosen), 48 if most < 1000 else 96, 2000))
        return degradation.survival(*inputs, nodes, families), chosen

    def _erosion_group(self, group: str) -> str:
        assert self.erosion is not None
        return group if group in self.erosion.groups else "all"

    def assessable(self, group: str) -> bool:
        eroding = self.erosion is None or self._erosion_group(group) in self.erosion.groups
        return group in self.strength.groups and eroding


def curves(label: str, lasting: np.ndarray, interval: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Failure by each age, and the lives at which set shares of pipes have failed."""
    mean = lasting.mean(0)
    before = np.r_[1, mean[:-1]]
    table = pd.DataFrame(
        {
            "group": label,
            "age": np.arange(len(mean)),
            **band(1 - lasting, interval, "probability"),
            "frequency": before - mean,
            "hazard": degradation.failing_between(before, mean),
        }
    )
    ages = {name: degradation.life_quantile(lasting, share) for name, share in LIVES.items()}
    peak = np.diff(lasting, axis=1).argmin(1) + 1.0
    ages["likeliest"] = np.where((peak < len(mean) - 1) & (lasting[:, -1] < 0.99), peak, np.inf)
    rows = [(label, name, *median_span(draws, interval)) for name, draws in ages.items()]
    lives = pd.DataFrame(rows, columns=["group", "life", "years", "lower", "upper"])
    return table, lives.replace(np.inf, np.nan)


def of_one_pipe(
    model: Lifetimes, pipe: Pipe, horizon: int
) -> tuple[dict[str, pd.DataFrame], list[Check], xr.Dataset]:
    """Each group's loss rates, applied to the one stated pipe."""
    parts, findings, failed = [], [], {}
    for group in filter(model.assessable, model.strength.groups):
        lasting, chosen = model.survival(pipe, group, horizon, 1600)
        parts.append(curves(group, lasting, model.options.interval))
        findings += _prior_sensitivity(model, group, lasting, chosen)
        failed[group] = (1 - lasting[thinned(len(lasting), _KEPT_DRAWS)]).astype(np.float32)
    draws = xr.Dataset(
        {"probability": (("draw", "group", "age"), np.stack(list(failed.values()), 1))},
        {"group": list(failed), "age": np.arange(horizon + 1)},
    )
    return _stacked(parts), findings, draws


def _stacked(parts: list[tuple[pd.DataFrame, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """The tables from several calls of `curves`."""
    lifetimes, lives = (pd.concat(tables, ignore_index=True) for tables in zip(*parts, strict=True))
    return {"lifetimes": lifetimes, "lives": lives}


def _prior_sensitivity(
    model: Lifetimes, group: str, lasting: np.ndarray, chosen: np.ndarray
) -> list[Check]:
    prior = model.strength.values(group).get(LOG_PRIOR)
    if prior is None or group in model.strength.details.thin:
        return []
    life, prior = lasting.sum(1), prior[chosen]
    return prior_sensitivity.of_conclusion("degradation", group, "the lifetime", life, prior)


def priorities(
    model: Lifetimes,
    pipes: pd.DataFrame,
    year: int,
    next_years: int,
    horizon: int,
    prices: Costs | None,
    segment_m: float | None,
    acceptable_rate: float | None,
) -> tuple[dict[str, pd.DataFrame], list[Check], xr.Dataset]:
    """Pipes by their chance of failing soon, given that they have lasted until `year`.

    The index of their table is that of `pipes`.
    """
    interval, rows, findings, chances = model.options.interval, [], [], []
    covariates = [name for name in pipes if name.startswith("x_")]
    keys = ["group", *Pipe._fields, *covariates]
    lost = ~pipes.group.map(model.assessable)

    if lost.all():
        advice = "Set " + Setting(key="pool", value=True) + "."
        raise InputError("No listed pipe is in a group with a fitted rate.", advice=advice)

    def survival(row: pd.Series, reach: int, most: int) -> tuple[np.ndarray, np.ndarray]:
        x = {name[2:]: row[name] for name in covariates if pd.notna(row[name])}
        return model.survival(Pipe(*row[list(Pipe._fields)]), row.group, reach, most, x)

    designs = [same for _, same in pipes[~lost].groupby(keys, dropna=False)]
    for same in model.options.track("Assessing pipes", designs):
        reach = int(same.age.max()) + max(next_years, prices.horizon + 1 if prices else 0)
        lasting, _ = survival(same.iloc[0], reach, 1000 if len(designs) <= 50 else 400)
        size = 400 if len(lasting) == 1 and prices and prices.uncertain else len(lasting)
        drawn = prices and Prices.draw(prices, same.group.iloc[0], size, model.options)
        for pipe in same.itertuples():
            age, km = int(pipe.age), pipe.length_km
            count = km * 1000 / segment_m if segment_m else 1.0
            one_fails = degradation.failing_between(lasting[:, age], lasting[:, age + next_years])
            chance = 1 - (1 - one_fails) ** count
            row = {"id": pipe.id, "group": pipe.group, "age": age, "probability": chance.mean()}
            row |= dict(zip(("lower", "upper"), bounds(chance, interval), strict=True))
            row |= {"p_lasted": lasting[:, age].mean(), "row": pipe.Index}
            row |= _failure_rate(chance, next_years, acceptable_rate)
            if prices and drawn and np.isfinite(km):
                ahead = lasting[:, age : age + prices.horizon + 2]
                row |= _economic_year(ahead, count / km, drawn, year, interval)
            rows.append(row)
            chances.append(chance[thinned(len(chance), _KEPT_DRAWS)].astype(np.float32))
    unassessed = pipes.loc[lost, ["id", "group", "age"]].assign(row=pipes.index[lost])
    table = pd.concat([pd.DataFrame(rows), unassessed], ignore_index=True)
    table = table.sort_values(["probability", "id"], ascending=[False, True], ignore_index=True)
    table.insert(0, "priority", table.index + 1)

    top = table.dropna(subset="probability").drop_duplicates("id").head(_CURVES)
    parts: list[tuple[pd.DataFrame, pd.DataFrame]] = []
    for label, row in zip(top.id, top.row, strict=True):
        lasting, chosen = survival(pipes.loc[row], horizon, 1000 if not parts else 400)
        if not parts:
            findings += _prior_sensitivity(model, pipes.group[row], lasting, chosen)
        parts.append(curves(label, lasting, interval))
    findings += _outlived(table)
    years = [name for name in ("replace_year", "replace_lower", "replace_upper") if name in table]
    table = table.set_index("row").rename_axis(None).astype(dict.fromkeys(years, "Int64"))
    variables = {"probability": (("draw", "id"), np.transpose(chances))}
    draws = xr.Dataset(variables, {"id": [row["id"] for row in rows]})
    return {"priorities": table, **_stacked(parts)}, findings, draws


def _failure_rate(chance: np.ndarray, years: int, acceptable: float | None) -> dict[str, float]:
    """The steady yearly rate that gives this chance, and the paper's rule of priority on it."""
    rate = -np.log(np.maximum(1 - chance, 1e-15)) / years
    columns = {"failure_rate": np.median(rate)}
    if acceptable:
        columns["p_unacceptable"] = (rate > acceptable).mean()
        columns["unacceptable"] = columns["failure_rate"] > acceptable
    return columns


def _outlived(table: pd.DataFrame) -> list[Check]:
    count = int((table.p_lasted < 0.01).sum())
    message = (
        f"{count:,} pipes are in service at an age that the model gives under a 1% chance "
        "of reaching. Check their wall, pressure and original strength, or core them."
    )
    return [Check("degradation", "all", "outlived", "warn", message, count)] if count else []


def _economic_year(
    lasting: np.ndarray, units_per_km: float, prices: Prices, year: int, interval: float
) -> dict[str, float]:
    """Failures are repaired as they come, at the pipe's hazard, until replacement is cheaper."""
    stays = 1 - degradation.failing_between(lasting[:, :-1], lasting[:, 1:])
    rate = np.minimum(-np.log(np.maximum(stays, 1e-300)) * units_per_km, HIGHEST_RATE)
    discount = costs.discount_factors(prices.discount_rate, rate.shape[1] - 1)
    repairs = costs.by_year(prices.per_break[:, None] * rate, discount)
    years = costs.optimum(repairs, prices.renewal_per_km, discount).years
    span = [year + y if np.isfinite(y) else np.nan for y in median_span(years, interval)]
    names = ("replace_year", "replace_lower", "replace_upper")
    return dict(zip(names, span, strict=True)) | {"p_beyond_horizon": np.isinf(years).mean()}
