"""A hierarchy's unknowns as the variables of a PyMC model, and their draws read back.

Each effect and each scale is a named `Deterministic` of a free variable `<name>_raw`. Under an
ordinary prior that is the coefficients themselves. For a scale, under a scale, or under a prior
that is not normal, it is their standard normal scores.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pipefit.datasets.errors import InputError, listing
from pipefit.fitting.inference import heavy_tail
from pipefit.fitting.inference.hierarchy import Draws, Effect, Hierarchy, Values

_DENSE_CELLS = 50_000


class Variables(dict):
    """Declares unknowns in the current `pm.Model`, and holds them by name.

    A fit's posterior has the `reported` parameters by group, under names that the model may use for
    one number. PyMC's predictive sampling would read those, unless they depend on a shared variable
    that the posterior lacks. So they are given a shared zero, and PyMC works them out again from
    the free variables.
    """

    def __init__(self, hierarchy: Hierarchy, reported: Collection[str] = ()) -> None:
        import pymc as pm
        import pytensor
        import pytensor.tensor as pt

        self._hierarchy, self._reported = hierarchy, reported
        self._zero = pytensor.shared(np.float64(0), name="zero")
        for name, prior in hierarchy.scales.items():
            self.define(name, pt.exp(prior.at(pm.Normal(f"{name}_raw"), pt)))

    def define(self, name: str, value: Any, dims: tuple[str, ...] = ()) -> Any:
        import pymc as pm

        value = value + self._zero if name in self._reported else value
        self[name] = pm.Deterministic(name, value, dims=dims)
        return self[name]

    def declare(self, effect: Effect, shift: Any = 0.0, stretch: Any = 1.0) -> None:
        """`shift` moves a normal prior's mean. The free variable is `stretch` times the usual."""
        import pymc as pm
        import pytensor.tensor as pt
        from pytensor.graph.replace import graph_replace

        place, raw = self._hierarchy.places[effect.name], f"{effect.name}_raw"
        size = place.stop - place.start
        if not isinstance(shift, float):  # PyMC 5 would draw this variable again from its prior.
            shift = graph_replace(
                shift, {self._zero: pt.constant(0.0, dtype="float64")}, strict=False
            )
        if isinstance(effect.sd, str):
            value = self[effect.sd] * pm.Normal(raw, 0.0, stretch, shape=size) / stretch
        elif effect.shaped:
            value = effect.shaped.at(pm.Normal(raw, shape=size), pt)
        elif effect.has_heavy_tail:
            value = _with_tail(raw, effect, size)
        else:
            mean, sd = effect.mean + shift, effect.sd
            value = pm.Normal(raw, mean * stretch, sd * stretch, shape=size) / stretch
        if effect.basis is not None and np.prod(effect.basis.shape) <= _DENSE_CELLS:
            value = effect.basis.toarray() @ value
        elif effect.basis is not None:
            entries = effect.basis.tocoo()
            terms = value[entries.col] * entries.data
            value = pt.zeros(entries.shape[0])[entries.row].inc(terms)
        for name, weight in effect.parents.items():
            value = value + (self[name] if np.all(weight == 1) else weight * self[name])
        shape = self._hierarchy.shape(effect) if effect.dims else ()
        self.define(effect.name, value.reshape(shape), effect.dims)


def _with_tail(name: str, effect: Effect, count: int) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    def log_density(value: Any, mean: Any) -> Any:
        score = (value - mean) / effect.sd
        return heavy_tail.added_log_density(score, pt) - score**2 / 2

    return pm.CustomDist(
        name,
        effect.mean,
        dist=lambda _, size: effect.with_tail.at(pm.Normal.dist(size=size), pt),
        logp=log_density,
        support_point=lambda _, size, mean: pt.full(size, mean, "float64"),
        shape=count,
    )


def free_variables(
    hierarchy: Hierarchy, draws: Draws, stretches: Mapping[str, np.ndarray] | None = None
) -> xr.Dataset:
    """Draws as the model's free variables, which PyMC's predictive sampling reads."""
    ln_scales = dict(zip(hierarchy.scales, draws.ln_scales.T, strict=True))
    free = {name: prior.exact_score(ln_scales[name]) for name, prior in hierarchy.scales.items()}
    for effect in hierarchy.effects:
        raw = draws.coefficients[:, hierarchy.places[effect.name]]
        raw = raw * (stretches or {}).get(effect.name, 1.0)
        if isinstance(effect.sd, str):
            raw = raw * np.exp(-ln_scales[effect.sd])[:, None]
        free[effect.name] = effect.shaped.exact_score(raw) if effect.shaped else raw
    variables = {}
    for name, raw in free.items():
        dims = ["chain", "draw"] if raw.ndim == 1 else ["chain", "draw", f"{name}_raw_dim_0"]
        variables[f"{name}_raw"] = dims, raw.reshape(draws.chains, -1, *raw.shape[1:])
    coords = {"chain": range(draws.chains), "draw": range(len(draws) // draws.chains)}
    return xr.Dataset(variables, coords)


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
    departure = values[effect.name] - sum(w * values[n] for n, w in effect.parents.items())
    if effect.basis is None:
        return departure
    basis = effect.basis.toarray()
    used = basis.any(1)  # A group that lacks the term has a value that nothing reads.
    coefficients = np.linalg.lstsq(basis[used], departure[:, used].T)[0].T
    misfit = np.abs(coefficients @ basis[used].T - departure[:, used]).max()
    if misfit > 1e-5 * (1 + np.abs(departure).max()):
        raise InputError(
            f"The posterior's {effect.name} is not of the form that pipefit's forecasts take. "
            "Leave its definition as it is, and add your own term beside it."
        )
    return coefficients
