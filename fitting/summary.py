"""Draws to estimates and equal-tailed intervals."""

import numpy as np


def bounds(draws: np.ndarray, interval: float, axis: int = 0, whole: bool = False) -> np.ndarray:
    """The lower and upper limits. `whole` keeps to values that occur, as counts and years must."""
    tails = [(1 - interval) / 2, (1 + interval) / 2]
    return np.quantile(draws, tails, axis=axis, method="inverted_cdf" if whole else "linear")


def band(draws: np.ndarray, interval: float, name: str = "mean") -> dict[str, np.ndarray]:
    """Table columns for the mean and limits over the first axis."""
    lower, upper = bounds(draws, interval)
    return {name: draws.mean(0), "lower": lower, "upper": upper}


def median_span(draws: np.ndarray, interval: float) -> tuple[float, float, float]:
    """The median and the limits. A draw may be infinite, which stands for beyond the horizon."""
    middle = np.quantile(draws, 0.5, method="inverted_cdf")
    lower, upper = bounds(draws, interval, whole=True)
    return float(middle), float(lower), float(upper)


def thinned(count: int, most: int) -> np.ndarray:
    """Evenly spaced indices of at most `most` draws."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def chunks(count: int, width: int, cells: int = 2_000_000) -> list[slice]:
    """Slices of `count` rows, each small enough that rows × `width` stays near `cells`."""
    size = max(1, cells // max(width, 1))
    return [slice(i, min(i + size, count)) for i in range(0, count, size)]
