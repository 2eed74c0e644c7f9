"""The first years of a log, in which recording was still coming into use.

The first months of a year are set against the same months of the years that follow, so that
seasons cancel. A mild winter also gives a low start, so the allowance for weather grows with the
share of those months' breaks that is a seasonal peak.
"""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from pipefit.datasets.breaks.records import BreakSource
from pipefit.datasets.intake.table import Table

_MOST_YEARS, _YEARS_COMPARED = 3, 5
_STEADY_SD, _PEAK_SD = 0.15, 0.4
"""The standard deviation of a log rate between years: in any season, and of a seasonal peak."""
_UNLIKELY, _UNLIKELY_AGAIN = 0.005, 0.1
"""The p-values below which a year is incomplete: the first, and one after an incomplete year."""
_NOTABLE_LOSS, _FASTEST_GROWTH = 0.05, 0.15
_STARTING = "recording was still coming into use"


def findings(counts: np.ndarray, first: int, before: np.ndarray | None = None) -> list[str]:
    """A finding for each incomplete leading year. `counts` is (year, part of the year).

    `before` is the row of an earlier year that is already known to be incomplete.
    """
    found: list[str] = []
    began_slowly = before is not None and len(counts) > 2 and _is_thin(before, counts)
    for i in range(min(_MOST_YEARS, len(counts))):
        later = counts[i + 1 :][counts[i + 1 :].any(1)]
        limit = _UNLIKELY_AGAIN if found or began_slowly else _UNLIKELY
        if len(later) < 2 or not (is_low := _chances(counts[i], later) < limit).any():
            break
        parts = np.flatnonzero(is_low)[-1] + 1
        seen, usual = counts[i, :parts].sum(), np.median(later[:_YEARS_COMPARED, :parts].sum(1))
        months = 12 * parts // counts.shape[1]
        when = f"its first {months} months have" if months < 12 else "it has"
        found.append(
            f"{_STARTING} in {first + i}, as {when} {seen:,.0f} breaks "
            f"against about {usual:,.0f} in later years"
        )
    return found


def warn(table: Table, source: BreakSource, found: Sequence[str], first: int) -> None:
    """Warn of incomplete years that are fitted because the study or a table lists them."""
    since = source.years[0] if source.years else first
    incomplete = [y for y in range(first, first + len(found)) if y >= since]
    years = sorted({*incomplete} - {*source.skip_years})
    if source.trust_years or not years:
        return
    if not any(_STARTING in warning for warning in table.account().warnings):
        table.warn(
            f"it seems that {found[years[0] - first]}. That would make the rise in breaks look "
            f"steeper. Start `years` in {years[-1] + 1}, or confirm them with `trust_years = true`."
        )


def _is_thin(year: np.ndarray, later: np.ndarray) -> bool:
    """Whether a year has more than stray rows, but far too few since its first break."""
    start = int(np.argmax(year > 0))
    return 10 <= year.sum() < 0.6 * np.median(later[:_YEARS_COMPARED, start:].sum(1))


def _chances(year: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The negative binomial probability of so few breaks by the end of each part of the year."""
    growth = _growth(later.sum(1))
    later = later[:_YEARS_COMPARED]
    so_far = np.cumsum(later, 1) * np.exp(-growth * np.arange(1, len(later) + 1))[:, None]
    # The mean is the more precise, and the median is safe from one severe winter.
    usual = np.maximum(np.minimum(so_far.mean(0), np.median(so_far, 0)), 1e-9)
    seen, parts = np.cumsum(year), np.arange(1, len(year) + 1)

    by_part = later.mean(0)
    peak = np.cumsum(np.maximum(by_part - np.median(by_part), 0)) / np.cumsum(by_part + 1e-9)
    # Unseen seasons may hold a peak too, and a month or two vary more than a year does.
    peak = peak if len(year) > 1 else 0.4
    assumed = _STEADY_SD**2 * np.sqrt(len(year) / parts) + (_PEAK_SD * peak) ** 2
    observed = (so_far.var(0, ddof=1) - so_far.mean(0)) / (so_far.mean(0) + 1e-9) ** 2
    variance = np.maximum(assumed, (assumed + observed) / 2)
    shape = 1 / (variance + (variance + 1 / usual) / len(later))  # `usual` is an estimate.
    chance = stats.nbinom.cdf(seen, shape, shape / (shape + usual))
    return np.where(usual - seen > _NOTABLE_LOSS * usual[-1], chance, 1)


def _growth(totals: np.ndarray) -> float:
    """The yearly rise that ageing or a growing network would explain."""
    totals = totals[1:11]  # The next year may be incomplete too.
    if len(totals) < 4:
        return 0.0
    return float(np.clip(stats.theilslopes(np.log(totals + 0.5)).slope, 0, _FASTEST_GROWTH))
