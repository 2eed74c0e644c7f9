"""A hierarchy's unknowns as the variables of a PyMC model, and their draws read back.

Each effect is a named `Deterministic` of a free variable `<name>_raw`. Under an ordinary prior
that is the coefficients themselves. Under a scale, or a prior that is not normal, it is their
standard normal scores.
"""

from typing import Any

import numpy as np
import xarray as xr

from pipefit.datasets.errors import InputError, listing
from pipefit.fitting.inference.hierarchy import Draws, Effect, Hierarchy, Values

_DENSE_CELLS = 50_000


class Variables(dict):
    """Declares unknowns in the current `pm.Model`, and holds them by name."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        self._hierarchy = hierarchy
        for name, prior in hierarchy.scales.items():
            if prior.is_normal:
                self[name] = pm.LogNormal(name, *prior.normal)
            else:
                self[name] = pm.Deterministic(name, pt.exp(prior.at(pm.Normal(f"{name}_raw"), pt)))

    def declare(self, effect: Effect, shift: Any = 0.0, stretch: Any = 1.0) -> None:
        """`shift` moves a normal prior's mean. The free variable is `stretch` times the usual."""
        import pymc as pm
        import pytensor.tensor as pt

        place, raw = self._hierarchy.places[effect.name], f"{effect.name}_raw"
        size = place.stop - place.start
        if isinstance(effect.sd, str):
            value = self[effect.sd] * pm.Normal(raw, 0.0, stretch, shape=size) / stretch
        elif effect.shaped:
            value = effect.shaped.at(pm.Normal(raw, shape=size), pt)
        else:
            mean, sd = effect.mean + shift, effect.sd
            value = pm.Normal(raw, mean * stretch, sd * stretch, shape=size) / stretch
        if effect.basis is not None and np.prod(effect.basis.shape) <= _DENSE_CELLS:
            value = effect.basis.toarray() @ value
        elif effect.basis is not None:
            entries = effect.basis.tocoo()
            terms = value[entries.col] * entries.data
            value = pt.zeros(entries.shape[0])[entries.row].inc(terms)
        for name in effect.parents:
            value = value + self[name]
        shape = self._hierarchy.shape(effect) if effect.dims else ()
        self[effect.name] = pm.Deterministic(effect.name, value.reshape(shape), dims=effect.dims)


def from_posterior(hierarchy: Hierarchy, posterior: xr.Dataset) -> Draws:
    """From the named variables alone, so that a variant may define them as it likes."""
    if missing := [n for n in (*hierarchy.by_name, *hierarchy.scales) if n not in posterior]:
        raise InputError(
            f"The posterior lacks {listing(missing)}. Sample the model that `pipefit.model` gives "
            "for this study and analysis, and keep its named variables."
        )
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    values = {e.name: read(posterior, e.name, e.dims, hierarchy) for e in hierarchy.effects}
    ln_scales = [np.log(read(posterior, name, (), hierarchy)[:, 0]) for name in hierarchy.scales]
    return Draws(
        np.hstack([_coefficients(effect, values) for effect in hierarchy.effects]),
        np.reshape(ln_scales, (-1, count)).T,
        posterior.sizes["chain"],
    )


def read(posterior: xr.Dataset, name: str, dims: tuple[str, ...], on: Hierarchy) -> np.ndarray:
    """(draw, value)"""
    variable = posterior[name]
    fits = set(variable.dims) == {"chain", "draw", *dims} and all(
        list(map(str, variable[dim].to_numpy())) == list(map(str, on.coords[dim])) for dim in dims
    )
    if not fits or not np.isfinite(variable).all():
        raise InputError(
            f"The posterior's {name} does not have this study's {listing(dims) or 'shape'}, or has "
            "gaps. Pass the study that the model was made from."
        )
    values = variable.transpose("chain", "draw", *dims).to_numpy()
    return values.reshape(values.shape[0] * values.shape[1], -1)


def _coefficients(effect: Effect, values: Values) -> np.ndarray:
    departure = values[effect.name] - sum(values[name] for name in effect.parents)
    if effect.basis is None:
        return departure
    basis = effect.basis.toarray()
    used = basis.any(1)  # A group that lacks the term has a value that nothing reads.
    coefficients = np.linalg.lstsq(basis[used], departure[:, used].T)[0].T
    if np.abs(coefficients @ basis[used].T - departure[:, used]).max() > 1e-5 * (
        1 + np.abs(departure).max()
    ):
        raise InputError(
            f"The posterior's {effect.name} is not of the form that pipefit's forecasts take. "
            "Leave its definition as it is, and add your own term beside it."
        )
    return coefficients
