"""A predictive check of the cores: the failures that they predict, beside those in the log.

    breaks by diameter and age ~ Poisson(Σ failing lengths × −ln(S(age + 1) / S(age)))

S is the survival function. The total is tested by its prediction interval, and the pattern by a
quasi-likelihood G-test.
"""

import numpy as np
import pandas as pd
from scipy import stats

from pipefit.datasets import published
from pipefit.datasets.breaks.records import PipeRecords
from pipefit.datasets.errors import InputError, Setting
from pipefit.datasets.intake import labels
from pipefit.fitting.results.checks import Check, Verdict
from pipefit.fitting.summary import bounds
from pipefit.forecasts.degradation import Lifetimes
from pipefit.models import breaks, degradation
from pipefit.models.degradation import Pipe

_BAND_YEARS, _DRAWS = 10, 400
_NOTABLE, _GRAVE = 1.5, 10
"""Ratios of observed to predicted breaks, either way."""


def logged_by_age(
    records: PipeRecords, history: pd.DataFrame, material: str | None
) -> pd.DataFrame | None:
    """By diameter_mm and age: the km, pipes and breaks of any asbestos cement, over all years."""
    names = [material] if material else ["AC", *labels.MATERIALS["AC"]]
    pipes = records.attributes.pipes
    pipes = pipes[pipes.material.map(labels.fold).isin(map(labels.fold, names))]
    if (pipes := pipes.dropna(subset="diameter_mm")).empty:
        return None
    parts = []
    for year in history.itertuples():
        there = breaks.in_ground(pipes.start, pipes.end, np.array(year.year))
        there *= 1 - year.unlinked / max(year.total, 1)  # Only linked breaks are counted.
        events = records.events[records.events.year == year.year]["pipe"].value_counts()
        columns = {"age": year.year - pipes.installed, "km": there * pipes.length_km}
        columns |= {"pipes": there, "breaks": events.reindex(pipes.index, fill_value=0)}
        parts.append(pipes[["diameter_mm"]].round().assign(**columns)[there > 0])
    by_age = pd.concat(parts).groupby(["diameter_mm", "age"], as_index=False).sum()
    return by_age.astype({"age": int}) if len(by_age) else None


def design(diameter_mm: float, described_pipes: pd.DataFrame) -> Pipe:
    """The described pipes nearest in diameter, with the wall scaled as in the paper's Table 4."""
    gap = (described_pipes.diameter_mm - diameter_mm).abs()
    pipe = Pipe(*described_pipes.loc[gap == gap.min(), list(Pipe._fields)].median())
    table = published.table("asbestos-table-4")
    walls = np.interp([diameter_mm, pipe.diameter_mm], table.diameter_mm, table.wall_mm)
    return pipe._replace(diameter_mm=diameter_mm, wall_mm=pipe.wall_mm * walls[0] / walls[1])


class Comparison:
    def __init__(self, log: pd.DataFrame, model: Lifetimes, described_pipes: pd.DataFrame) -> None:
        """`log` is from `logged_by_age`, and `described_pipes` has the fields of `Pipe`."""
        self._rows, self._options, parts = log, model.options, []
        groups = list(filter(model.assessable, model.strength.groups))
        for diameter, same_size in self._rows.groupby("diameter_mm"):
            pipe = design(float(diameter), described_pipes)
            like = [group for group in groups if f"{diameter:g}" in group.split("/")] or groups
            age = same_size.age
            curves = [model.survival(pipe, group, age.max() + 1, _DRAWS)[0] for group in like]
            lasting = np.mean(curves, 0)
            failing = degradation.failing_between(lasting[:, age], lasting[:, age + 1])
            parts.append(-np.log(np.maximum(1 - failing, 1e-9)))
        self._hazard = np.hstack(parts)

    def segment_m(self) -> float:
        """The failing length at which the predicted breaks equal the observed."""
        predicted = np.median(self._hazard @ (1000 * self._rows.km))
        if not (predicted > 1e-6 and self._rows.breaks.sum()):
            raise InputError(
                Setting("degradation", "segment_m", "calibrate") + " needs breaks on asbestos "
                "cement, both in the log and predicted by the cores. State a length in its place."
            )
        return float(predicted / self._rows.breaks.sum())

    def assess(self, segment_m: float | None, calibrated: bool) -> tuple[pd.DataFrame, list[Check]]:
        rows = self._rows.assign(age_from=self._rows.age // _BAND_YEARS * _BAND_YEARS)
        units = 1000 * rows.km / segment_m if segment_m else rows.pipes
        cells = rows.groupby(["diameter_mm", "age_from"], as_index=False)
        table = cells.agg(km_years=("km", "sum"), observed=("breaks", "sum"))
        table.insert(2, "age_to", table.age_from + _BAND_YEARS - 1)
        expected = (self._hazard * units.to_numpy()) @ np.eye(len(table))[cells.ngroup()]
        expected = np.resize(expected, (max(len(expected), _DRAWS), len(table)))
        counts = self._options.rng("cement failures").poisson(np.minimum(expected, 1e12))
        table["expected"] = np.median(expected, 0)
        table["lower"], table["upper"] = bounds(counts, self._options.interval, whole=True)
        total = self._of_total(table, counts.sum(1), segment_m if calibrated else None)
        return table, [total, *self._of_pattern(table, expected)]

    def _of_total(self, table: pd.DataFrame, counts: np.ndarray, fitted_m: float | None) -> Check:
        seen, middle = table.observed.sum(), np.median(counts)
        if fitted_m:
            message = (
                f"A failing length of {fitted_m:,.3g} m makes the cores agree with the log's "
                f"{seen:,} breaks on asbestos cement. Only their pattern is then a test."
            )
            return Check("degradation", "all", "break_log", "pass", message, fitted_m)
        low, high = bounds(counts, 0.98, whole=True)
        ratio = max(seen + 1, middle + 1) / min(seen + 1, middle + 1)
        message = (
            f"The cores predict {middle:,.0f} breaks on asbestos cement; the log has {seen:,}."
        )
        if low <= seen <= high or ratio < _NOTABLE:
            return Check("degradation", "all", "break_log", "pass", message, ratio)
        message += ' Check the pipes\' wall and pressure, or set `segment_m = "calibrate"`.'
        verdict: Verdict = "fail" if ratio > _GRAVE else "warn"
        return Check("degradation", "all", "break_log", verdict, message, ratio)

    def _of_pattern(self, table: pd.DataFrame, expected: np.ndarray) -> list[Check]:
        """Whatever the total, are the breaks where the cores put them?"""
        seen = table.observed.to_numpy()
        if len(table) < 2 or seen.sum() < 10:
            return []
        shares = (expected + 1e-12) / (expected + 1e-12).sum(1, keepdims=True)
        # Breaks cluster on pipes and in winters, so they count for a third of their number.
        deviance = 2 * stats.entropy(seen[None], shares, axis=1) * seen.sum() / 3
        p = float(stats.chi2.sf(deviance, len(table) - 1).mean())
        if p > 0.01:
            message = "The log's breaks fall on the diameters and ages that the cores predict."
            return [Check("degradation", "all", "break_pattern", "pass", message, p_value=p)]
        gap = seen - np.median(shares, 0) * seen.sum()
        worst = table.iloc[gap.argmax()]
        message = (
            f"The log's breaks do not follow the cores' pattern: {worst.diameter_mm:g} mm pipe "
            f"aged {worst.age_from:g} to {worst.age_to:g} had {worst.observed:g} where its share "
            f"is {worst.observed - gap.max():.0f}. Something other than lost strength may break it."
        )
        return [Check("degradation", "all", "break_pattern", "warn", message, p_value=p)]
