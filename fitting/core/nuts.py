"""A hierarchy as the variables of a PyMC model, and that model sampled by nutpie's NUTS.

A coefficient under an estimated scale is sampled as itself where the data determine it, and in
units of its scale where they do not; otherwise the sampler meets a funnel. Each is placed between
the two by the share of its variance that the data removed at the mode.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pipefit.fitting.core import bayes, compat
from pipefit.fitting.core.effects import Draws, Effect
from pipefit.fitting.core.laplace import Mode

ATTEMPTS = (
    {"target_accept": 0.9, "tune": 500, "thin": 1},
    {"target_accept": 0.98, "tune": 800, "thin": 2},
)


class Variables(dict):
    """Declares a hierarchy's unknowns in the current `pm.Model`, and holds them by name."""

    def __init__(self, mode: Mode) -> None:
        import pymc as pm

        self._hierarchy, self._centring = mode.hierarchy, mode.learned
        for name, prior in mode.hierarchy.scales.items():
            self[name] = pm.LogNormal(name, *prior.normal)

    def declare(self, effect: Effect, shift: Any = 0.0, stretch: Any = 1.0) -> None:
        """`shift` is added to the prior's mean. The sampler sees coefficients times `stretch`."""
        import pymc as pm
        import pytensor.tensor as pt

        place = self._hierarchy.places[effect.name]
        unit, sd = 1.0, effect.sd
        if isinstance(effect.sd, str):
            ln_scale, centring = pt.log(self[effect.sd]), self._centring[place]
            unit, sd = pt.exp((1 - centring) * ln_scale), pt.exp(centring * ln_scale)
        size = place.stop - place.start
        raw = pm.Normal(
            f"{effect.name}_raw", (effect.mean + shift) * stretch, sd * stretch, shape=size
        )
        value = raw * unit / stretch
        if effect.basis is not None:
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
    stretches: Callable[[Mapping[str, np.ndarray]], Mapping[str, np.ndarray]],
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

    announce(False)
    with compat.without_c_compiler():
        model = build()
        free = [variable.name for variable in model.free_RVs]
        compiled = nutpie.compile_pymc_model(model, var_names=free, jitter_rvs=set())
    announce(True)
    coordinates = _Coordinates(mode, stretches)

    def start(seed: int) -> np.ndarray:
        """Each chain begins at its own draw from the normal approximation."""
        normals = np.random.default_rng(seed).standard_normal(len(mode.coefficients))
        point = coordinates.free(mode.coefficients + mode.normal.colour(normals))
        return np.concatenate([point[name] for name in free])

    compiled = replace(compiled, initial_point_func=start)

    def attempt(**settings: float) -> tuple[Draws, np.ndarray, int]:
        trace, divergences = bayes.run_chains(compiled, rng, count, **settings, **compat.low_rank())
        draws = coordinates.draws({name: trace[name].reshape(count, -1) for name in free})
        return draws, watched(draws).reshape(-1, bayes.CHAINS, count // bayes.CHAINS), divergences

    return bayes.until_sound(attempt, ATTEMPTS)


class _Coordinates:
    """Between the model's free variables and the hierarchy's coefficients."""

    def __init__(self, mode: Mode, stretches: Callable) -> None:
        self._mode, self._hierarchy, self._stretches = mode, mode.hierarchy, stretches

    def _units(self, ln_scales: np.ndarray) -> np.ndarray:
        return np.exp((ln_scales @ self._hierarchy.scaled) * (1 - self._mode.learned))

    def free(self, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        """On the sampler's unbounded scale, at the mode's scales."""
        raw = coefficients / self._units(self._mode.ln_scales)
        stretches = self._stretches(self._hierarchy.values(coefficients))
        point = dict(zip(self._hierarchy.scales, self._mode.ln_scales[:, None], strict=True))
        for name, place in self._hierarchy.places.items():
            point[f"{name}_raw"] = raw[place] * stretches.get(name, 1.0)
        return point

    def draws(self, trace: Mapping[str, np.ndarray]) -> Draws:
        raw = np.hstack([trace[f"{name}_raw"] for name in self._hierarchy.places])
        ln_scales = np.log(np.hstack([raw[:, :0], *(trace[n] for n in self._hierarchy.scales)]))
        coefficients = raw * self._units(ln_scales)
        for name, stretch in self._stretches(self._hierarchy.values(coefficients)).items():
            coefficients[:, self._hierarchy.places[name]] /= stretch
        return Draws(coefficients, ln_scales, bayes.CHAINS)
