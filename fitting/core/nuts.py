"""A hierarchy as the variables of a PyMC model, and that model sampled by nutpie's NUTS."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pipefit.fitting.core import bayes, compat
from pipefit.fitting.core.effects import Draws, Effect, Hierarchy
from pipefit.fitting.core.laplace import Mode
from pipefit.fitting.core.whitening import Whitening

ATTEMPTS = (
    {"target_accept": 0.95, "tune": 200, "thin": 1},
    {"target_accept": 0.99, "tune": 600, "thin": 2},
)
_DENSE_CELLS = 50_000
Stretches = Callable[[Mapping[str, np.ndarray]], Mapping[str, np.ndarray]]


class Variables(dict):
    """Declares a hierarchy's unknowns in the current `pm.Model`, and holds them by name."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        import pymc as pm

        self._hierarchy = hierarchy
        for name, prior in hierarchy.scales.items():
            self[name] = pm.LogNormal(name, *prior.normal)

    def declare(self, effect: Effect, shift: Any = 0.0, stretch: Any = 1.0) -> None:
        """`shift` moves the prior's mean. The free variable is the coefficients times `stretch`."""
        import pymc as pm
        import pytensor.tensor as pt

        place = self._hierarchy.places[effect.name]
        sd = self[effect.sd] if isinstance(effect.sd, str) else effect.sd
        mean, size = effect.mean + shift, place.stop - place.start
        value = pm.Normal(f"{effect.name}_raw", mean * stretch, sd * stretch, shape=size) / stretch
        if effect.basis is not None and np.prod(effect.basis.shape) <= _DENSE_CELLS:
            value = effect.basis.toarray() @ value
        elif effect.basis is not None:
            entries = effect.basis.tocoo()
            terms = value[entries.col] * entries.data
            value = pt.zeros(entries.shape[0])[entries.row].inc(terms)
        for name in effect.about:
            value = value + self[name]
        shape = self._hierarchy.shape(effect) if effect.dims else ()
        self[effect.name] = pm.Deterministic(effect.name, value.reshape(shape), dims=effect.dims)


def sample(
    build: Callable[[], Any],
    mode: Mode,
    stretches: Stretches,
    watched: Callable[[Draws], np.ndarray],
    rng: np.random.Generator,
    count: int,
    announce: Callable[[bool], None],
) -> tuple[Draws, dict[str, float]]:
    """Draws from the model that `build` returns, and their diagnostics.

    `stretches` gives, from the effects' values, what the model passed to `declare` as `stretch`.
    Convergence is judged on `watched`, which is (quantity, draw).
    """
    import nutpie

    hierarchy = mode.hierarchy

    def stretched(coefficients: np.ndarray, power: int = 1) -> np.ndarray:
        changed = coefficients.copy()
        for name, stretch in stretches(hierarchy.values(coefficients)).items():
            changed[:, hierarchy.places[name]] *= stretch**power
        return changed

    whitening = Whitening(mode, stretched)
    announce(False)
    with compat.without_c_compiler():
        compiled = nutpie.compile_pymc_model(
            _whitened(build(), hierarchy, whitening), jitter_rvs=set()
        )
    announce(True)
    compiled = replace(
        compiled,
        initial_point_func=lambda s: np.random.default_rng(s).uniform(-1, 1, whitening.size),
    )

    def attempt(**settings: float) -> tuple[Draws, np.ndarray, int]:
        trace, divergences = bayes.run_chains(compiled, rng, count, **settings)
        free, ln_scales, _ = whitening(trace["position"].reshape(count, -1))
        draws = Draws(stretched(free, -1), ln_scales, bayes.CHAINS)
        return draws, watched(draws).reshape(-1, bayes.CHAINS, count // bayes.CHAINS), divergences

    return bayes.until_sound(attempt, ATTEMPTS)


def _whitened(model: Any, hierarchy: Hierarchy, whitening: Whitening) -> Any:
    """The model's own log density, over the whitened coordinates."""
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.graph.replace import graph_replace

    with pm.Model(check_bounds=False) as outer:
        free, ln_scales, jacobian = whitening(pm.Flat("position", shape=whitening.size), pt)
        parts = {f"{name}_raw": free[place] for name, place in hierarchy.places.items()}
        parts |= {name: ln_scales[i] for i, name in enumerate(hierarchy.scales)}
        inputs = {model.rvs_to_values[model[name]]: part for name, part in parts.items()}
        typed = {old: pt.specify_shape(new, old.type.shape) for old, new in inputs.items()}
        pm.Potential("density", graph_replace(model.logp(), typed) + jacobian)
    return outer
