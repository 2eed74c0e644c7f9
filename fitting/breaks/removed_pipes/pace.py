"""The recorded pace of renewal, as a hazard of removal weighted by the pipes' break rates.

    pace = −ln(1 − Σ rates of the pipes removed in a year / Σ rates of those in service)

A pipe's rate holds the posterior mean of its frailty, so the pace measures the choice of pipes as
well as their length. The sums run over the last ten years, and the errors are the jackknife's.

The fit leaves out some pipes that the inventory lacks: those that went whatever their breaks, and
those that went after the fitted years. The log still has their breaks. A line in the logarithm of
its count over the fit's adds to the pace by its slope, and to the forecast by its height.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.arrays.network import NetworkArrays, PipeArrays
from pipefit.fitting.breaks.expectations import Expectations
from pipefit.fitting.breaks.setup import Setup

YEARS = 10
_HIGHEST_SHARE = 0.5
"""Of a group's rate, taken out each year. A higher one is the end of a programme, not its pace."""
_FEWEST_FOR_A_LINE = 4


def as_recorded(fitted: Expectations) -> pd.DataFrame:
    """A row for each group, from one draw. The columns are those of renewal_pace.csv."""
    arrays = fitted.arrays
    years = arrays.years[-YEARS:]
    table = pd.DataFrame({"group": arrays.groups, "first_year": years[0], "last_year": years[-1]})
    if isinstance(arrays, PipeArrays):
        return table.assign(**_of_pipes(fitted, arrays, years))
    return table.assign(length_growth=_length_growth(arrays, years))


def _length_growth(arrays: NetworkArrays, years: np.ndarray) -> list[float]:
    """Of each group's log length, by Theil and Sen's median slope, which a merger does not move."""
    slopes = []
    for km in (arrays.to_groups @ arrays.km)[:, -len(years) :]:
        ln_km, at = np.log(km[km > 0]), years[km > 0]
        earlier, later = np.triu_indices(len(at), 1)
        of_pairs = (ln_km[later] - ln_km[earlier]) / (at[later] - at[earlier])
        slopes.append(float(np.median(of_pairs)) if len(of_pairs) else 0.0)
    return slopes


def _of_pipes(fitted: Expectations, arrays: PipeArrays, years: np.ndarray) -> dict[str, np.ndarray]:
    pipes, each = arrays.population.pipes, arrays.each
    start, end, km = (pipes[name].to_numpy() for name in ("start", "end", "length_km"))
    own = (fitted.process.fixed * fitted.frailties[0])[0, arrays.pattern_of_pipe] * each.weight
    of_strata = np.exp(fitted.log_rate()[0, :, -len(years) :])
    stratum = arrays.cells.span_stratum[each.span]

    def by_group(of_pipes: np.ndarray) -> np.ndarray:
        return np.bincount(each.traits.group, of_pipes, len(arrays.groups))

    in_service, removed, spared = np.zeros((3, len(years), len(arrays.groups)))
    for i, year in enumerate(years):
        rate = own * of_strata[stratum, i] * ((start < year + 1) & (end > year))
        in_service[i], removed[i] = by_group(rate), by_group(rate * (end <= year + 1))
        spared[i] = by_group(rate * np.clip(year + 1 - end, 0, 1))

    left_out = _LeftOut.of(arrays, fitted.model.setup, years).line

    def pace(kept: np.ndarray) -> np.ndarray:
        share = _ratio(removed[kept].sum(0), in_service[kept].sum(0))
        return np.maximum(left_out(kept)[1] - np.log1p(-share.clip(0, _HIGHEST_SHARE)), 0)

    remaining = own * of_strata[stratum, -1] * ((start < years[-1] + 1) & (end > years[-1] + 1))
    listed = by_group(remaining * each.listed)
    ln_unlisted = np.log1p(_ratio(by_group(remaining * ~each.listed), listed))
    is_new, has_gone = np.isin(np.floor(start), years), np.isin(np.ceil(end) - 1, years)
    is_known, every_year = ~pipes.is_imputed.to_numpy(), np.ones(len(years), bool)
    return {
        "retired_km": by_group(km * has_gone * is_known) / len(years),
        "laid_km": by_group(km * is_new * is_known) / len(years),
        "pace": pace(every_year),
        "pace_sd": _jackknife_sd(pace, len(years)),
        "first_year_share": _ratio(spared.sum(0), removed.sum(0)),
        "laid_share": _ratio(by_group(remaining * is_new), listed) / len(years),
        "ln_unlisted": ln_unlisted + left_out(every_year)[0],
        "ln_unlisted_sd": _jackknife_sd(lambda kept: left_out(kept)[0], len(years)),
    }


@dataclass(frozen=True)
class _LeftOut:
    """The breaks that the log has and the fit lacks, in each of the last years."""

    logged: np.ndarray
    fitted: np.ndarray
    years_ago: np.ndarray
    inventory_is_later: bool

    @classmethod
    def of(cls, arrays: PipeArrays, setup: Setup, years: np.ndarray) -> "_LeftOut":
        history = arrays.history.set_index("year").reindex(years)
        return cls(
            logged=(history.total - history.unlinked - history.unusable).to_numpy(float),
            fitted=arrays.breaks.sum(0)[-len(years) :],
            years_ago=arrays.last_year + 1 - years,
            inventory_is_later=_is_later_than_the_records(setup),
        )

    def line(self, kept: np.ndarray) -> tuple[float, float]:
        """ln(logged / fitted) in the first year ahead, and its yearly fall, from the years kept."""
        years = np.flatnonzero(kept)
        if not len(years) or np.allclose(self.logged[years], self.fitted[years]):
            return 0.0, 0.0
        time, height = self._point(years)
        if not self.inventory_is_later:
            return 0.0, max(height / time, 0.0)
        fall = 0.0
        if len(years) >= _FEWEST_FOR_A_LINE:
            early, late = map(self._point, np.split(years, [len(years) // 2]))
            fall = (early[1] - late[1]) / (early[0] - late[0])
        return max(height - fall * time, 0.0), fall

    def _point(self, years: np.ndarray) -> tuple[float, float]:
        """Their mean time ago, and the log ratio there. One break more keeps a thin log finite."""
        logged = self.logged[years]
        ratio = (logged.sum() + 1) / (self.fitted[years].sum() + 1)
        return float(np.average(self.years_ago[years], weights=logged + 1e-9)), float(np.log(ratio))


def _is_later_than_the_records(setup: Setup) -> bool:
    """Of the inventory. Otherwise it has every pipe that the first year ahead starts with."""
    assert setup.pipes is not None
    is_later = setup.pipes.events.year > setup.last_year
    log_goes_on = is_later.sum() > (~is_later).sum() / len(setup.history) / 2  # For half a year.
    return bool(log_goes_on or setup.pipes.attributes.pipes.installed.max() > setup.last_year + 1)


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)


def _jackknife_sd(statistic: Callable[[np.ndarray], np.ndarray | float], years: int) -> np.ndarray:
    """From its values with each year left out in turn."""
    values = np.array([statistic(kept) for kept in ~np.eye(years, dtype=bool)])
    return np.sqrt(years - 1) * values.std(0)
