"""The unknowns of a hierarchical model, stated once for both estimators.

Every effect is a linear function of coefficients whose priors are independent normals. Their
standard deviation is a number, or a `Scale` that is estimated too. That covers plain priors,
partial pooling and random walks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.special import ndtr

from pipefit.fitting.inference import heavy_tail
from pipefit.fitting.inference.priors import SCORES, Z90, Prior

Values = dict[str, np.ndarray]
Parents = Mapping[str, float | np.ndarray]
"""Earlier effects by name, each with its weight: one number, or one for each value."""
DIFFERENCE_STEP = 1e-5
"""For an unknown whose scale is about 1."""


@dataclass(frozen=True)
class Effect:
    """value = `basis` @ coefficients + its weighted `parents`."""

    name: str
    dims: tuple[str, ...]
    sd: float | np.ndarray | str
    """Of each coefficient, or the name of the scale that is."""
    mean: float | np.ndarray = 0.0
    basis: sparse.csr_array | None = None
    """With none, each value is a coefficient."""
    parents: Parents = field(default_factory=dict)
    prior_needed_above_sd: float = 0.0
    """Maximum likelihood keeps the prior only where the data alone leave a greater sd than this."""
    nonlinear: bool = False
    """The log rate is not linear in it."""
    difference_step: float = DIFFERENCE_STEP
    """For derivatives by central differences. Zero if the log rate jumps in it."""
    separable: bool = False
    """No observation involves two of its values. Only the last effect may be; it can be long."""
    prior: Prior | None = None
    """The one that it was made from, if any."""
    has_heavy_tail: bool = False
    """Its one coefficient has the prior of `heavy_tail.py`. Only one effect may."""

    @property
    def shaped(self) -> Prior | None:
        """Its prior, if not normal. `mean` and `sd` stand for that in a search for the mode."""
        return None if self.prior is None or self.prior.is_normal else self.prior

    @property
    def with_tail(self) -> Prior:
        """Its heavy-tailed prior, as a table from which to draw."""
        scores = np.linspace(-80, 80, 16_001)
        density = np.exp(heavy_tail.added_log_density(scores, np) - scores**2 / 2)
        below = (density.cumsum() - density / 2) / density.sum()
        table = self.mean + np.asarray(self.sd) * np.interp(ndtr(SCORES), below, scores)
        low, high = np.interp([-Z90, Z90], SCORES, table)
        return Prior(low, high, table=tuple(table.tolist()))

    @classmethod
    def under(cls, name: str, dims: tuple[str, ...], prior: Prior, **more: Any) -> "Effect":
        mean, sd = prior.normal
        return cls(name, dims, sd, mean, prior=prior, **more)


@dataclass(frozen=True)
class Hierarchy:
    """A model's unknowns. Its coefficients, and its values, each lie end to end in one vector."""

    effects: Sequence[Effect]
    scales: Mapping[str, Prior]
    coords: Mapping[str, Sequence]
    start: Values = field(default_factory=dict)
    """Some effects' coefficients, from which to search for the mode."""

    def __contains__(self, name: str) -> bool:
        return name in self.by_name or name in self.scales

    @cached_property
    def by_name(self) -> dict[str, Effect]:
        return {effect.name: effect for effect in self.effects}

    def shape(self, effect: Effect) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in effect.dims) or (1,)

    @cached_property
    def value_places(self) -> dict[str, slice]:
        return _end_to_end({e.name: int(np.prod(self.shape(e))) for e in self.effects})

    @cached_property
    def places(self) -> dict[str, slice]:
        """Of each effect's coefficients."""
        return _end_to_end({name: basis.shape[1] for name, basis in self._bases.items()})

    @cached_property
    def _bases(self) -> dict[str, sparse.csr_array]:
        return {
            e.name: sparse.eye_array(int(np.prod(self.shape(e)))) if e.basis is None else e.basis
            for e in self.effects
        }

    @cached_property
    def to_values(self) -> sparse.csr_array:
        """(value, coefficient)"""
        bases = sparse.block_diag(list(self._bases.values()), format="csr")
        rows: dict[str, sparse.csr_array] = {}
        for effect in self.effects:
            row = sparse.csr_array(bases[self.value_places[effect.name]])
            for name, weight in effect.parents.items():
                parent = rows[name][np.resize(np.arange(rows[name].shape[0]), row.shape[0])]
                row = row + sparse.diags_array(np.resize(weight, row.shape[0])) @ parent
            rows[effect.name] = row
        return sparse.vstack(list(rows.values()), format="csr")

    def values(self, coefficients: np.ndarray) -> Values:
        """Of one vector or of (draw, coefficient). A single number keeps an axis of length 1."""
        flat, draws = (self.to_values @ coefficients.T).T, coefficients.shape[:-1]
        return {
            e.name: flat[..., self.value_places[e.name]].reshape(*draws, *self.shape(e))
            for e in self.effects
        }

    def each(self, attribute: str) -> np.ndarray:
        """An attribute of the effects, for each coefficient."""
        sizes = [place.stop - place.start for place in self.places.values()]
        return np.repeat([getattr(effect, attribute) for effect in self.effects], sizes)

    @cached_property
    def prior_mean(self) -> np.ndarray:
        sizes = [place.stop - place.start for place in self.places.values()]
        means = zip(self.effects, sizes, strict=True)
        return np.concatenate([np.resize(effect.mean, size) for effect, size in means]).astype(
            float
        )

    @cached_property
    def scaled(self) -> np.ndarray:
        """(scale, coefficient): 1 where the scale is the coefficient's standard deviation."""
        members = np.zeros((len(self.scales), len(self.prior_mean)))
        for effect in self.effects:
            if isinstance(effect.sd, str):
                members[list(self.scales).index(effect.sd), self.places[effect.name]] = 1
        return members

    def prior_sd(self, ln_scales: np.ndarray) -> np.ndarray:
        sd = np.exp(ln_scales @ self.scaled)
        for effect in self.effects:
            if not isinstance(effect.sd, str):
                sd[self.places[effect.name]] = effect.sd
        return sd

    @cached_property
    def scale_priors(self) -> np.ndarray:
        """The means and the standard deviations of the scales' logarithms."""
        return np.array([prior.normal for prior in self.scales.values()]).reshape(-1, 2).T

    @cached_property
    def fixed_scales(self) -> np.ndarray:
        return np.array([prior.fixed for prior in self.scales.values()], bool)

    def draw_priors(self, rng: np.random.Generator, count: int) -> "Draws":
        ln_scales = {n: prior.at(rng.standard_normal(count)) for n, prior in self.scales.items()}
        parts = []
        for effect, place in zip(self.effects, self.places.values(), strict=True):
            scores = rng.standard_normal((count, place.stop - place.start))
            sd = np.exp(ln_scales[effect.sd])[:, None] if isinstance(effect.sd, str) else effect.sd
            shaped = effect.with_tail if effect.has_heavy_tail else effect.shaped
            parts.append(shaped.at(scores) if shaped else effect.mean + sd * scores)
        return Draws(np.hstack(parts), np.reshape(list(ln_scales.values()), (-1, count)).T)


@dataclass(frozen=True)
class Draws:
    """What either estimator makes of a hierarchy. The chains lie end to end."""

    coefficients: np.ndarray
    ln_scales: np.ndarray
    chains: int = 1
    diagnostics: dict[str, float] = field(default_factory=dict)
    statistics: xr.Dataset = field(default_factory=xr.Dataset)
    """The sampler's, for each chain and draw."""
    extra: Values = field(default_factory=dict)
    """Draws of a term that the user added to the model."""

    def __len__(self) -> int:
        return len(self.coefficients)

    def values(self, hierarchy: Hierarchy, chosen: slice | np.ndarray = slice(None)) -> Values:
        """Of the effects and the scales."""
        scales = np.exp(self.ln_scales[chosen]).T[..., None]
        named = dict(zip(hierarchy.scales, scales, strict=True))
        extra = {name: values[chosen] for name, values in self.extra.items()}
        return hierarchy.values(self.coefficients[chosen]) | named | extra


def _end_to_end(sizes: Mapping[str, int]) -> dict[str, slice]:
    ends = accumulate(sizes.values())
    return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}
