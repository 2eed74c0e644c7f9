"""A discrete-time multi-state model of when the pipes that the inventory lacks were removed.

Utilities replace pipes that have just broken, so today's pipes alone understate ageing. After each
break a pipe either breaks again, lasts until the inventory was taken, or is removed. Its yearly
hazard of removal is

    background + trigger(breaks in the last ten years) · exp(−years since the break / 8)

An unknown id with a single break may instead be a typing error, with odds that run in a line from
the first year to the last. Fitting this says when each pipe went, and whether its breaks were why.

Background renewal also takes pipes that never broke, of which the log shows nothing. So a pipe is
imputed only in so far as background renewal would have spared it. What is left is a fair sample.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from pipefit.datasets.breaks import unmatched
from pipefit.datasets.breaks.records import PipeRecords

_MEMORY_YEARS, _FADING_YEARS, _STATES = 10, 8.0, 3
_HIGHEST_CHANCE = 0.95
_TYPO_EVIDENCE = 4.0
"""Typing errors resemble background renewal, and must raise the log-likelihood by this to count."""
_BREAKS_AGAIN, _LASTS, _REMOVED, _REMOVED_WHEN_KNOWN = range(4)
Spells = dict[str, np.ndarray]
"""A spell runs from a year in which a pipe broke to the next, or to the end of its record."""


@dataclass(frozen=True)
class RemovedPipes:
    """The ids that the inventory lacks, numbered in order."""

    pipes: pd.DataFrame
    """first_year, last_year, material, installed, replaced, length_km, and a chance `mistyped`."""
    events: pd.DataFrame
    """pipe (the number), year and any time of each break."""
    removal: np.ndarray
    """(pipe, years after its last break): its weight in the fit, if it went at that year's end."""


class _Hazards(NamedTuple):
    background: float
    trigger: np.ndarray
    breaks_again: np.ndarray
    growth: float
    """Of the chance of breaking again, from one year to the next."""
    typo_odds: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray) -> "_Hazards":
        """More breaks never make removal less likely."""
        background, steps, again, per_decade, typo_odds = x[0], x[1:4], x[4:7], x[7], x[8:]
        return cls(background, np.cumsum(steps), again, np.log(per_decade) / 10, typo_odds)

    def removal(self, years: int) -> np.ndarray:
        """(state, 1, years since the break)"""
        fading = np.exp(-np.arange(years) / _FADING_YEARS)
        return self.background + self.trigger[:, None, None] * fading

    def again(self, years: int) -> np.ndarray:
        """(state, years left, years since the break): the chance of a break in the year after."""
        year = np.minimum(np.arange(years) - np.arange(years)[:, None], 0)
        chance = self.breaks_again[:, None, None] * np.exp(self.growth * year)
        return np.minimum(chance, _HIGHEST_CHANCE)

    def paths(self, years: int) -> tuple[np.ndarray, np.ndarray]:
        """The chances of removal at each year's end, and of survival, with no further break."""
        hazard, again = self.removal(years), self.again(years)
        survives = np.exp(-hazard.cumsum(-1)) * (1 - again).cumprod(-1) / (1 - again)
        return survives * np.expm1(hazard), survives

    def of_spells(self, table: np.ndarray, spells: Spells, columns: np.ndarray) -> np.ndarray:
        """(spell, column). Early in the log, a break may follow an unlogged one."""
        state, left = spells["state"][:, None], spells["years_left"][:, None]
        usual = np.minimum(self.breaks_again[0] * np.exp(-self.growth * left), _HIGHEST_CHANCE)
        after_unlogged = 1 - (1 - usual) ** spells["unlogged_years"][:, None]
        worse = np.minimum(state + 1, _STATES - 1)
        as_logged = (1 - after_unlogged) * table[state, left, columns]
        return as_logged + after_unlogged * table[worse, left, columns]

    def typo(self, spells: Spells) -> np.ndarray:
        """The odds that a spell's id is mistyped. Every mistyped id looks like a first break."""
        odds = self.typo_odds[0] + spells["progress"] * (self.typo_odds[1] - self.typo_odds[0])
        return odds * spells["is_first"] * spells["per_first_break"]


def _as_arrays(spells: pd.DataFrame) -> Spells:
    return {str(name): column.to_numpy() for name, column in spells.items()}


def removed_pipes(records: PipeRecords) -> RemovedPipes:
    rows = records.unmatched[records.unmatched.kind.isin([unmatched.UNLISTED, unmatched.REPLACED])]
    events = rows.filter(["year", "time"]).reset_index(drop=True)
    events.insert(0, "pipe", pd.factorize(rows.id)[0])
    pipes = rows.groupby(events["pipe"].to_numpy()).agg(
        first_year=("year", "min"),
        last_year=("year", "max"),
        **{name: (name, "first") for name in ("material", "installed", "replaced", "length_km")},
    )
    if pipes.empty:
        return RemovedPipes(pipes.assign(mistyped=0.0), events, np.zeros((0, 1)))
    spells = _spells(records, events, pipes.replaced)
    span = int(spells.years_left.max()) + 1
    hazards = _maximum_likelihood(spells.drop(columns="pipe").value_counts().reset_index(), span)

    last = _as_arrays(spells[spells.outcome >= _REMOVED].sort_values("pipe"))
    delay, length = np.arange(span), last["length"][:, None]
    has_date = last["outcome"] == _REMOVED_WHEN_KNOWN
    removed, _ = hazards.paths(span)
    possible = np.where(has_date[:, None], delay == length, delay <= length)
    typo = hazards.typo(last) * ~has_date
    total = np.maximum((hazards.of_spells(removed, last, delay) * possible).sum(1) + typo, 1e-300)
    by_trigger = removed * (1 - hazards.background / hazards.removal(span))
    triggered = hazards.of_spells(by_trigger, last, delay)
    spared = np.exp(-hazards.background * (last["years_left"][:, None] - delay))
    weight = triggered * possible * spared / total[:, None]
    return RemovedPipes(pipes.assign(mistyped=typo / total), events, weight)


def _spells(records: PipeRecords, events: pd.DataFrame, replaced: pd.Series) -> pd.DataFrame:
    """A row for each pipe and year with a break: its state then, and what came next."""
    listed = records.events.assign(pipe=-1 - pd.factorize(records.events["pipe"])[0])
    retired = np.isfinite(records.attributes.pipes.end[records.events["pipe"]]).to_numpy()
    rows = pd.concat([listed.assign(retired=retired), events.assign(retired=False)])
    rows = rows[["pipe", "year", "retired"]]
    rows = rows.sort_values(["pipe", "year"], ignore_index=True)
    key = (rows["pipe"] * 10_000 + rows.year).to_numpy()
    recent = rows.index + 1 - np.searchsorted(key, key - _MEMORY_YEARS + 1)
    inventory_year = max(rows.year.max(), int(records.attributes.pipes.installed.max()))
    rows = rows.assign(
        state=np.minimum(recent, _STATES) - 1,
        is_first=~rows["pipe"].duplicated(),
        unlogged_years=np.maximum(_MEMORY_YEARS - 1 - (rows.year - rows.year.min()), 0),
        years_left=inventory_year - rows.year,
        progress=(rows.year - rows.year.min()) / max(np.ptp(rows.year), 1),
        gap=rows.groupby("pipe").year.shift(-1) - rows.year,
        went=(rows["pipe"].map(replaced).round() - 1 - rows.year).clip(
            0, inventory_year - rows.year
        ),
    )
    rows["per_first_break"] = 1 / rows.groupby("year").is_first.transform("mean").clip(0.05)
    rows = rows[(rows.gap > 0) | (rows.gap.isna() & ~rows.retired)]
    cases = [rows.gap > 0, rows["pipe"] < 0, rows.went.isna()]
    rows["outcome"] = np.select(cases, [_BREAKS_AGAIN, _LASTS, _REMOVED], _REMOVED_WHEN_KNOWN)
    rows["length"] = (rows.gap - 1).fillna(rows.went).fillna(rows.years_left).astype(int)
    return rows.drop(columns=["year", "retired", "gap", "went"])


def _maximum_likelihood(counted: pd.DataFrame, span: int) -> _Hazards:
    spells = _as_arrays(counted)
    outcome, count = spells["outcome"], spells["count"]
    column = (outcome * span + spells["length"])[:, None]

    def loss(ln_x: np.ndarray) -> float:
        hazards = _Hazards.of(np.exp(ln_x))
        removed, survives = hazards.paths(span)
        typo = hazards.typo(spells)
        by_outcome = [survives * hazards.again(span), survives, removed.cumsum(-1), removed]
        chance = hazards.of_spells(np.concatenate(by_outcome, -1), spells, column)[:, 0]
        chance += typo * (outcome == _REMOVED)
        return -float(count @ np.log(np.maximum(chance, 1e-300) / (1 + typo)))

    # The start, the least and the most of each parameter, in the order of `_Hazards.of`.
    trigger = [(x, 1e-6, 2) for x in (0.01, 0.1, 0.1)]
    again = [(x, 1e-4, 0.9) for x in (0.05, 0.1, 0.2)]
    background, per_decade, typo_odds = (0.003, 1e-6, 0.2), (1.0, 0.3, 3), (0.03, 1e-5, 50)
    table = np.log([background, *trigger, *again, per_decade, typo_odds, typo_odds])
    start, bounds = table[:, 0], table[:, 1:]
    best = optimize.minimize(loss, start, bounds=bounds, tol=1e-7)
    bounds[-2:] = np.log(1e-9)
    no_typos = optimize.minimize(loss, np.clip(start, *bounds.T), bounds=bounds, tol=1e-7)
    return _Hazards.of(np.exp(best.x if no_typos.fun - best.fun > _TYPO_EVIDENCE else no_typos.x))


def history(records: PipeRecords, removed: RemovedPipes, years: np.ndarray) -> pd.DataFrame:
    """The log's breaks in each year: on listed pipes, on pipes that were removed, and unlinked."""

    def yearly(year: pd.Series, weight: np.ndarray | float = 1.0) -> pd.Series:
        return pd.Series(weight, year.to_numpy()).groupby(level=0).sum().reindex(years).fillna(0)

    def of_kind(kind: str) -> pd.Series:
        return yearly(records.unmatched.year[records.unmatched.kind == kind])

    retired = np.isfinite(records.attributes.pipes.end[records.events["pipe"]]).to_numpy()
    chance_mistyped = removed.pipes.mistyped.to_numpy()[removed.events["pipe"]]
    mistyped = yearly(removed.events.year, chance_mistyped).round()
    table = pd.DataFrame(
        {
            "today": yearly(records.events.year[~retired]) + of_kind(unmatched.UNUSABLE),
            "gone": yearly(records.events.year[retired]) + yearly(removed.events.year) - mistyped,
            "unlinked": of_kind(unmatched.UNLINKED) + mistyped,
        }
    )
    if records.relaid:
        table["gone"] += yearly(records.relaid.events.year)
    table["total"] = table.sum(axis=1)
    table["mistyped"], table["unusable"] = mistyped, of_kind(unmatched.UNUSABLE)
    table["unlisted"] = yearly(removed.events.year) - mistyped
    return table.astype(int).rename_axis("year").reset_index()
