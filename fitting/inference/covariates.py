"""Covariates are fitted in standard deviations from their mean, and reported in users' units."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from pipefit.datasets.errors import InputError

MOST_LEVELS = 12


@dataclass(frozen=True)
class Scaling:
    names: list[str]
    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(cls, names: list[str], x: np.ndarray) -> "Scaling":
        for name, column in zip(names, x.T, strict=True):
            if not np.ptp(column) > 0:
                raise InputError(f"The covariate {name} is the same in every row used. Remove it.")
        return cls(list(names), x.mean(0), x.std(0))

    @property
    def baseline(self) -> np.ndarray:
        """Where the intercept is quoted: at zero, or at the mean of one that is never near zero."""
        return np.where(np.abs(self.mean) > 10 * self.sd, self.mean, 0.0)


def indicators(factors: pd.DataFrame, levels: dict[str, list[str]]) -> pd.DataFrame:
    """Numbers as they are, and each category but the first as 0 or 1; NaN for one not seen."""
    terms = {}
    for name, column in factors.items():
        if name in levels:
            for level in levels[name][1:]:
                terms[f"{name}={level}"] = (column == level).where(column.isin(levels[name]))
        else:
            terms[name] = column
    return pd.DataFrame(terms, factors.index, dtype=float)


def quoted_at(names: list[str], baseline: np.ndarray) -> str:
    """For an intercept's unit: the covariates that it does not take as zero."""
    return "".join(f" at {n} = {b:.6g}" for n, b in zip(names, baseline, strict=True) if b)


def storable(name: str) -> str:
    """A variable's name, for PyMC and for netCDF, which takes a slash for a path."""
    return name.replace("/", "∕").replace("::", "∷")


def band_edges(values: np.ndarray, most: int = MOST_LEVELS) -> np.ndarray:
    """The least number of each band but the first. Up to `most` distinct ones have a band each."""
    known = values[np.isfinite(values)]
    if len(distinct := np.unique(known)) <= most:
        return distinct[1:]
    edges = np.unique(np.quantile(known, np.arange(1, most) / most, method="inverted_cdf"))
    # A number that most rows share gets a band to itself.
    return np.union1d(edges, distinct[distinct > edges[0]][:1] if len(edges) < 3 else [])


def spline_knots(values: np.ndarray) -> np.ndarray:
    known = values[np.isfinite(values)]
    knots = np.unique(np.quantile(known, [0.005, 0.1, 0.3, 0.5, 0.7, 0.9, 0.995]))
    return knots if len(knots) > 2 else np.linspace(known.min(), known.max(), 4)


def spline(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """(value, knot): a natural cubic spline's basis. The curve is level beyond the outer knots."""
    curves = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    return curves(np.clip(values, knots[0], knots[-1]))
