"""Covariates are fitted in standard deviations from their mean, and reported in users' units."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipefit.datasets.errors import InputError
from pipefit.fitting.core.priors import Prior
from pipefit.fitting.core.problem import Coordinate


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

    def coordinates(
        self, stated: Mapping[str, tuple[float, float]], usual: Prior, factor: float = 1.0
    ) -> list[Coordinate]:
        """`stated` ranges are per unit of the covariate; `usual` is per standard deviation."""

        def per_deviation(ends: tuple[float, float], unit: float) -> tuple[float, float]:
            return min(ends[0] * unit, ends[1] * unit), max(ends[0] * unit, ends[1] * unit)

        priors = (
            usual.overridden(
                name, per_deviation(stated[name], sd * factor) if name in stated else None
            )
            for name, sd in zip(self.names, self.sd, strict=True)
        )
        return [
            prior.coordinate(name, start=0.0, bounds=(-30, 30))
            for name, prior in zip(self.names, priors, strict=True)
        ]


def quoted_at(names: list[str], baseline: np.ndarray) -> str:
    """For an intercept's unit: the covariates that it does not take as zero."""
    return "".join(f" at {n} = {b:.6g}" for n, b in zip(names, baseline, strict=True) if b)
