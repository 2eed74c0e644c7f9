"""Location-scale families. With y the value or, for a positive family, its logarithm,

    z = (y − location) / spread

is standard normal (normal, lognormal), a smallest extreme value (Weibull) or a largest extreme
value (Gumbel). A Weibull's scale is exp(location) and its shape is 1/spread.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
_FAR = 100.0


def log_density(z: Any, normal: bool, xp: Any) -> Any:
    """Of the standard normal, or else of the smallest extreme value; likewise below."""
    return -0.5 * z**2 - _LOG_ROOT_2PI if normal else z - xp.exp(xp.minimum(z, _FAR))


def log_survival(z: Any, normal: bool, xp: Any) -> Any:
    return xp.log_ndtr(-z) if normal else -xp.exp(xp.minimum(z, _FAR))


@dataclass(frozen=True)
class Family:
    name: str
    normal: bool
    logged: bool
    sign: float = 1.0
    """−1 mirrors the smallest extreme value into the largest."""

    def transform(self, value: Any) -> np.ndarray:
        value = np.asarray(value, float)
        if not self.logged:
            return value
        return np.log(value, out=np.full(value.shape, -np.inf), where=value > 0)

    def restore(self, y: Any) -> np.ndarray:
        return np.exp(np.minimum(y, 700)) if self.logged else np.asarray(y)

    def standard_cdf(self, z: Any) -> np.ndarray:
        if self.normal:
            return special.ndtr(z)
        hazard = np.exp(np.minimum(self.sign * z, _FAR))
        return -np.expm1(-hazard) if self.sign > 0 else np.exp(-hazard)

    def standard_quantile(self, probability: Any) -> np.ndarray:
        if self.normal:
            return special.ndtri(probability)
        return np.log(-np.log1p(-probability)) if self.sign > 0 else -np.log(-np.log(probability))

    def cdf(self, value: Any, location: Any, spread: Any) -> np.ndarray:
        return self.standard_cdf((self.transform(value) - location) / spread)

    def quantile(self, probability: Any, location: Any, spread: Any) -> np.ndarray:
        return self.restore(location + spread * self.standard_quantile(probability))

    def parameters(self, location: Any, spread: Any) -> dict[str, Any]:
        if self.name == "weibull":
            return {"scale": np.exp(np.clip(location, -700, 700)), "shape": 1 / spread}
        return {"mu": location, "sigma": spread}

    def location_and_spread(self, parameters: Any) -> tuple[Any, Any]:
        if self.name == "weibull":
            return np.log(parameters["scale"]), 1 / parameters["shape"]
        return parameters["mu"], parameters["sigma"]


WEIBULL = Family("weibull", normal=False, logged=True)
LOGNORMAL = Family("lognormal", normal=True, logged=True)
GUMBEL = Family("gumbel", normal=False, logged=False, sign=-1.0)
NORMAL = Family("normal", normal=True, logged=False)
FAMILIES = {family.name: family for family in (WEIBULL, LOGNORMAL, GUMBEL, NORMAL)}
