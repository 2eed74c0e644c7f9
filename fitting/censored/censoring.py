"""The censoring mechanism of a sample, estimated so that replicates can be censored alike."""

import numpy as np

from pipefit.datasets.sample import Sample

_MOSTLY_LIMITS = 0.8


def inspected_once(sample: Sample) -> np.ndarray:
    """Rows that say only whether the value was past their own limit: current-status data."""
    below, above = np.isinf(sample.lower), np.isinf(sample.upper)
    if not (below.any() and above.any()) or (below | above).mean() < _MOSTLY_LIMITS:
        return np.zeros(len(below), bool)
    interleave = sample.upper[below].max() >= sample.lower[above].min()
    return (below | above) & (interleave or not sample.bounded.any())


def recorded(
    sample: Sample, values: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper limits that true values (replicate, row) would have been given."""
    once = inspected_once(sample)
    below, above = np.isinf(sample.lower) & ~once, np.isinf(sample.upper) & ~once
    lower, upper = _binned(sample, values, ~once)
    ceiling = _limits(sample.lower, sample.upper, sample.entry, above, sample.weight, values, rng)
    floor = -_limits(-sample.upper, -sample.lower, -sample.exit, below, sample.weight, values, rng)
    floor = np.where(np.isfinite(sample.floor), sample.floor, floor)
    ceiling = np.where(np.isfinite(sample.ceiling), sample.ceiling, ceiling)
    floor, ceiling = (np.where(once, sample.midpoints, limit) for limit in (floor, ceiling))
    under, over = values < floor, values >= ceiling
    lower = np.where(under, -np.inf, np.where(over, ceiling, lower))
    return lower, np.where(under, floor, np.where(over, np.inf, upper))


def _limits(
    lower: np.ndarray,
    upper: np.ndarray,
    entry: np.ndarray,
    censored: np.ndarray,
    weight: np.ndarray,
    like: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each row's limit of right censoring. Infinite if it has none.

    A row that was not censored hides its limit. That is drawn from the reverse Kaplan-Meier curve,
    given that it lay beyond the value (the conditional bootstrap of Davison and Hinkley, 1997).
    """
    if not censored.any():
        return np.full(len(lower), np.inf)
    ends = np.where(censored, lower, upper)
    limits, which = np.unique(lower[censored], return_inverse=True)

    def weight_under(points: np.ndarray) -> np.ndarray:
        order = np.argsort(points)
        return np.r_[0, weight[order].cumsum()][np.searchsorted(points[order], limits)]

    stopped = np.bincount(which, weight[censored])
    # A value that lies exactly at a limit came before it.
    left_at = np.where(censored, ends, np.nextafter(ends, -np.inf))
    at_risk = weight_under(entry) - weight_under(left_at)
    hazard = -np.log1p(-np.minimum(stopped / np.maximum(at_risk, stopped), 1 - 1e-15))
    total = np.r_[0, hazard.cumsum()]
    reached = total[np.searchsorted(limits, ends)] + rng.exponential(size=like.shape)
    drawn = np.r_[limits, np.inf][np.searchsorted(total[1:], reached)]
    return np.where(censored, lower, drawn)


def _binned(sample: Sample, values: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values in intervals like those of the sample, on one grid if they share one."""
    lower, upper, seen = values.copy(), values.copy(), sample.bounded & ~sample.exact
    if not seen.any():
        return lower, upper
    rows = seen if sample.exact.any() else among
    starts, widths = sample.lower[seen], sample.upper[seen] - sample.lower[seen]
    edges = np.unique([*starts, *sample.upper[seen]])
    share_a_grid = (edges[np.searchsorted(edges, starts) + 1] == sample.upper[seen]).all()
    if share_a_grid and not np.allclose(widths, widths[0]):
        edges = np.r_[-np.inf, edges, np.inf]
        place = np.searchsorted(edges, values[:, rows])
        lower[:, rows], upper[:, rows] = edges[place - 1], edges[place]
        return lower, upper
    width = np.where(seen, sample.upper - np.where(seen, sample.lower, 0), np.median(widths))[rows]
    origin = np.where(seen, sample.lower, starts[0])[rows]
    lower[:, rows] = origin + width * np.floor((values[:, rows] - origin) / width)
    upper[:, rows] = np.maximum(lower[:, rows] + width, values[:, rows])
    return lower, upper
