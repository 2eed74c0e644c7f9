"""What became of the pipes whose breaks are in the log but which are not in the inventory.

Utilities replace pipes that have just broken, so today's pipes alone understate ageing. After each
break a pipe either breaks again, lasts until the inventory was taken, or is gone. Its yearly hazard
of removal is

    background + trigger(breaks in the last ten years) · exp(−years since the break / 8)

An unknown id with a single break may instead be a typing error, with odds that run in a line from
the first year to the last. Fitting this says when each pipe went, and whether its breaks were why.

Background renewal also takes pipes that never broke, of which the log shows nothing. So a pipe is
restored only in so far as background renewal would have spared it. What is left is a fair sample.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from pipefit.datasets.breaks import unmatched
from pipefit.datasets.breaks.records import PipeRecords

_MEMORY_YEARS, _FADING_YEARS, _STATES = 10, 8.0, 3
_BREAKS_AGAIN, _LASTS, _GONE, _GONE_WHEN_KNOWN = range(4)


@dataclass(frozen=True)
class Gone:
    """The ids that the inventory lacks, numbered in order."""

    pipes: pd.DataFrame
    """first_year, last_year, material, installed, replaced, length_km, and a chance `mistyped`."""
    events: pd.DataFrame
    """pipe (the number) and year of each break."""
    removal: np.ndarray
    """(pipe, years after its last break): its weight in the fit, if it went at that year's end."""

    @property
    def weighted_breaks(self) -> float:
        return float(self.removal.sum(1)[self.events["pipe"]].sum())


class _Hazards(NamedTuple):
    background: float
    trigger: np.ndarray
    breaks_again: np.ndarray
    typo_odds: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray) -> "_Hazards":
        """More breaks never make removal less likely."""
        return cls(x[0], np.cumsum(x[1:4]), x[4:7], x[7:])

    def removal(self, years: int) -> np.ndarray:
        """(state, years since the break)"""
        return self.background + self.trigger[:, None] * np.exp(-np.arange(years) / _FADING_YEARS)

    def paths(self, years: int) -> tuple[np.ndarray, np.ndarray]:
        """The chances of going at the end of each year, and of staying, with no further break."""
        hazard = self.removal(years)
        stays = np.exp(-hazard.cumsum(1)) * (1 - self.breaks_again[:, None]) ** np.arange(years)
        return stays * np.expm1(hazard), stays

    def mixed(
        self, by_state: np.ndarray, state: np.ndarray, unlogged_years: np.ndarray
    ) -> np.ndarray:
        """(spell, years since the break). Early in the log, a break may follow an unlogged one."""
        hidden = 1 - (1 - self.breaks_again[0]) ** unlogged_years[:, None]
        return (1 - hidden) * by_state[state] + hidden * by_state[
            np.minimum(state + 1, _STATES - 1)
        ]

    def typo(self, progress: np.ndarray) -> np.ndarray:
        return self.typo_odds[0] + progress * (self.typo_odds[1] - self.typo_odds[0])


def gone_pipes(records: PipeRecords) -> Gone:
    rows = records.unmatched[records.unmatched.kind.isin([unmatched.UNLISTED, unmatched.REPLACED])]
    events = pd.DataFrame({"pipe": pd.factorize(rows.id)[0], "year": rows.year.to_numpy()})
    pipes = rows.groupby(events["pipe"].to_numpy()).agg(
        first_year=("year", "min"),
        last_year=("year", "max"),
        **{name: (name, "first") for name in ("material", "installed", "replaced", "length_km")},
    )
    if pipes.empty:
        return Gone(pipes.assign(mistyped=0.0), events, np.zeros((0, 1)))
    spells = _spells(records, events, pipes.replaced)
    span = int(spells.years_left.max()) + 1
    hazards = _fit(spells.drop(columns="pipe").value_counts().reset_index(), span)

    last = spells[spells.outcome >= _GONE].sort_values("pipe")
    delay, length = np.arange(span), last.length.to_numpy()[:, None]
    known = (last.outcome == _GONE_WHEN_KNOWN).to_numpy()[:, None]
    goes, possible = hazards.paths(span)[0], np.where(known, delay == length, delay <= length)
    states = last.state.to_numpy(), last.unlogged_years.to_numpy()
    when = hazards.mixed(goes, *states) * possible
    typo = np.where(known[:, 0], 0, hazards.typo(last.progress.to_numpy()) * last.is_first)
    total = np.maximum(when.sum(1) + typo, 1e-300)
    triggered = hazards.mixed(goes * (1 - hazards.background / hazards.removal(span)), *states)
    spared = np.exp(-hazards.background * (last.years_left.to_numpy()[:, None] - delay))
    weight = triggered * possible * spared / total[:, None]
    return Gone(pipes.assign(mistyped=typo / total), events, weight)


def _spells(records: PipeRecords, events: pd.DataFrame, replaced: pd.Series) -> pd.DataFrame:
    """A row for each pipe and year with a break: its state then, and what came next."""
    listed = records.events.assign(pipe=-1 - pd.factorize(records.events["pipe"])[0])
    retired = np.isfinite(records.attributes.pipes.end[records.events["pipe"]]).to_numpy()
    rows = pd.concat([listed.assign(retired=retired), events.assign(retired=False)])
    rows = rows.sort_values(["pipe", "year"], ignore_index=True)
    key = (rows["pipe"] * 10_000 + rows.year).to_numpy()
    recent = rows.index + 1 - np.searchsorted(key, key - _MEMORY_YEARS + 1)
    taken = max(rows.year.max(), int(records.attributes.pipes.installed.max()))
    rows = rows.assign(
        state=np.minimum(recent, _STATES) - 1,
        is_first=~rows["pipe"].duplicated(),
        unlogged_years=np.maximum(_MEMORY_YEARS - 1 - (rows.year - rows.year.min()), 0),
        years_left=taken - rows.year,
        progress=(rows.year - rows.year.min()) / max(np.ptp(rows.year), 1),
        gap=rows.groupby("pipe").year.shift(-1) - rows.year,
        went=(rows["pipe"].map(replaced).round() - 1 - rows.year).clip(0, taken - rows.year),
    )
    rows = rows[(rows.gap > 0) | (rows.gap.isna() & ~rows.retired)]
    cases = [rows.gap > 0, rows["pipe"] < 0, rows.went.isna()]
    rows["outcome"] = np.select(cases, [_BREAKS_AGAIN, _LASTS, _GONE], _GONE_WHEN_KNOWN)
    rows["length"] = (rows.gap - 1).fillna(rows.went).fillna(rows.years_left).astype(int)
    return rows[
        [
            "pipe",
            "state",
            "is_first",
            "unlogged_years",
            "years_left",
            "progress",
            "outcome",
            "length",
        ]
    ]


def _fit(spells: pd.DataFrame, span: int) -> _Hazards:
    length, outcome, first, progress, count = (
        spells[name].to_numpy() for name in ("length", "outcome", "is_first", "progress", "count")
    )

    states = spells.state.to_numpy(), spells.unlogged_years.to_numpy()

    def loss(ln_x: np.ndarray) -> float:
        hazards = _Hazards.of(np.exp(ln_x))
        goes, stays = hazards.paths(span)
        typo = hazards.typo(progress) * first
        by_outcome = [stays * hazards.breaks_again[:, None], stays, goes.cumsum(1), goes]
        of_spells = hazards.mixed(np.hstack(by_outcome), *states)
        chance = of_spells[np.arange(len(count)), outcome * span + length] + typo * (
            outcome == _GONE
        )
        return -float(count @ np.log(chance / (1 + typo)))

    start = np.log([0.003, 0.01, 0.1, 0.1, 0.05, 0.1, 0.2, 0.05, 0.05])
    bounds = np.log([(1e-6, 0.2), *[(1e-6, 2)] * 3, *[(1e-4, 0.9)] * 3, *[(1e-5, 50)] * 2])
    return _Hazards.of(np.exp(optimize.minimize(loss, start, bounds=bounds, tol=1e-7).x))


def history(records: PipeRecords, gone: Gone, years: np.ndarray) -> pd.DataFrame:
    """The log's breaks in each year: on listed pipes, on pipes that are gone, and unlinked."""

    def yearly(year: pd.Series, weight: np.ndarray | float = 1.0) -> pd.Series:
        return pd.Series(weight, year.to_numpy()).groupby(level=0).sum().reindex(years).fillna(0)

    def of_kind(kind: str) -> pd.Series:
        return yearly(records.unmatched.year[records.unmatched.kind == kind])

    retired = np.isfinite(records.attributes.pipes.end[records.events["pipe"]]).to_numpy()
    mistyped = yearly(gone.events.year, gone.pipes.mistyped.to_numpy()[gone.events["pipe"]]).round()
    table = pd.DataFrame(
        {
            "today": yearly(records.events.year[~retired]) + of_kind(unmatched.UNUSABLE),
            "gone": yearly(records.events.year[retired]) + yearly(gone.events.year) - mistyped,
            "unlinked": of_kind(unmatched.UNLINKED) + mistyped,
        }
    )
    table["total"] = table.sum(axis=1)
    table["mistyped"], table["unusable"] = mistyped, of_kind(unmatched.UNUSABLE)
    table["unlisted"] = yearly(gone.events.year) - mistyped
    return table.astype(int).rename_axis("year").reset_index()
