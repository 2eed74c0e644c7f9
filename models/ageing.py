"""Ageing whose shape is learned: the paper's exponential, with a bend.

    ln N(t) = ln n0 + a1·t + bend·h(t),    h(t) = ā·ln(t′/ā) − (t′ − ā),    t′ = t + 5

ā is t′ at a typical age, where h and its slope are zero: the paper's curve touches this one there.
The yearly growth is (a1 − bend) + bend·ā/t′, so `bend` is the part of a1 that fades with age. Zero
is the exponential, all of a1 is a power law, and more than that levels off. A negative bend speeds
up, but never beyond a1 − bend. The log rate is linear in both unknowns.

h is level below the youngest age that the records speak for. It is steepest there, and a slight
bend among old pipes would otherwise decide the rate of new ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

OFFSET_YEARS = 5.0
"""Keeps a power of age finite when a pipe is new."""
_NEVER = 1e6


def curvature_shape(
    age: np.ndarray, typical_age: np.ndarray, youngest_age: np.ndarray
) -> np.ndarray:
    """h(t)"""
    shifted, typical = np.maximum(age, youngest_age) + OFFSET_YEARS, typical_age + OFFSET_YEARS
    return typical * np.log(shifted / typical) - (shifted - typical)


@dataclass(frozen=True)
class Curve:
    """Its fields broadcast against the ages that it is asked about."""

    a1: np.ndarray
    bend: np.ndarray
    typical_age: np.ndarray
    youngest_age: np.ndarray

    def at(self, age: np.ndarray) -> np.ndarray:
        """ln(N/n0)"""
        return self.a1 * age + self.bend * curvature_shape(age, self.typical_age, self.youngest_age)

    def yearly_growth(self, age: float | np.ndarray) -> np.ndarray:
        bent = self._lasting + self._exponent / (np.maximum(age, 0) + OFFSET_YEARS)
        return np.where(age < self.youngest_age, self.a1, bent)

    def rise(self, age: np.ndarray) -> np.ndarray:
        """As `at`, up to a constant, but level wherever that falls: no pipe heals."""
        shifted, (first, last, ln_first, ln_last) = np.maximum(age, 0) + OFFSET_YEARS, self._rising
        bent = np.minimum(np.maximum(shifted, first), last) * self._lasting
        bent += np.minimum(np.maximum(np.log(shifted), ln_first), ln_last) * self._exponent
        if np.all(age >= self.youngest_age.max()):
            return bent
        return bent + np.maximum(self.a1, 0) * np.minimum(age - self.youngest_age, 0)

    @cached_property
    def _lasting(self) -> np.ndarray:
        return self.a1 - self.bend

    @cached_property
    def _exponent(self) -> np.ndarray:
        return self.bend * (self.typical_age + OFFSET_YEARS)

    @cached_property
    def _rising(self) -> tuple[np.ndarray, ...]:
        """The t′ between which the bent part rises, and their logarithms. It turns once at most."""
        lasting, exponent = self._lasting, self._exponent
        youngest = self.youngest_age + OFFSET_YEARS
        turn = np.clip(-exponent / np.where(lasting == 0, 1e-300, lasting), youngest, _NEVER)
        first = np.where(lasting > 0, turn, youngest)
        rises_for_good = (lasting > 0) | ((lasting == 0) & (exponent > 0))
        last = np.where(rises_for_good, _NEVER, np.where(lasting < 0, turn, first))
        return first, last, np.log(first), np.log(last)
