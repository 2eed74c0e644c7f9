"""Sample a hierarchy's PyMC model by NUTS, in coordinates where that is easy.

The model is the one that `pipefit.model` returns. Its own log density is sampled, behind a change
of variables that makes the posterior nearly a standard normal.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pipefit.fitting.inference import toolchain, variables
from pipefit.fitting.inference.hierarchy import Draws, Hierarchy, Values
from pipefit.fitting.inference.laplace import Mode
from pipefit.fitting.inference.nuts import chains, compiling
from pipefit.fitting.inference.nuts.whitening import Whitening
from pipefit.fitting.inference.reparameterisation import Reparameterisation
from pipefit.fitting.options import Options


def every_value(hierarchy: Hierarchy, draws: Draws) -> np.ndarray:
    return np.hstack([(hierarchy.to_values @ draws.coefficients.T).T, draws.ln_scales])


@dataclass(frozen=True)
class Target:
    build: Callable[[], Any]
    """Makes the `pm.Model`."""
    mode: Mode
    watched: Callable[[Hierarchy, Draws], np.ndarray] = every_value
    """(draw, quantity), on which convergence is judged."""
    stretches: Callable[[Values], Mapping[str, np.ndarray]] = lambda _: {}
    """From the effects' values, what the model passed to `declare` as `stretch`."""
    transform: Reparameterisation | None = None
    first_attempt: chains.Attempt | None = None
    """What to try before the usual settings."""


def sample(target: Target, options: Options, *labels: object) -> Draws:
    """Or, where the user brings draws of their own variant of the model, read those."""
    if options.own_draws:
        posterior, statistics = options.own_draws
        draws = variables.from_posterior(target.mode.hierarchy, posterior)
        divergences = int(statistics["diverging"].sum()) if "diverging" in statistics else 0
        diagnostics = chains.diagnostics(_watched(target, draws), divergences)
        return replace(draws, diagnostics=diagnostics, statistics=statistics)
    change = _ChangeOfVariables(target)

    def watched(position: np.ndarray) -> np.ndarray:
        return _watched(target, change.draws(position))

    with options.step("Compiling"), toolchain.numba_only():
        compiled = compiling.compiled(*change.log_density())
    rng, report = options.rng("estimate", *labels), partial(options.report, "Sampling")
    run, diagnostics = chains.until_converged(
        compiled, watched, rng, options.draws, report, target.first_attempt
    )
    return replace(change.draws(run.position), diagnostics=diagnostics, statistics=run.statistics)


def _watched(target: Target, draws: Draws) -> np.ndarray:
    """(quantity, chain, draw), without those that are fixed."""
    table = target.watched(target.mode.hierarchy, draws).T
    varies = np.ptp(table, axis=1) > 0
    return table[varies].reshape(varies.sum(), draws.chains, len(draws) // draws.chains)


class _ChangeOfVariables:
    """From the sampler's position to the model's free variables, and on to coefficients."""

    def __init__(self, target: Target) -> None:
        self._target, self._hierarchy = target, target.mode.hierarchy
        self._whitening = Whitening(target.mode, self._stretched)
        self.size = self._whitening.size

    def log_density(self) -> tuple[Any, Any]:
        """The position, and the target's log density as a graph of it."""
        import pytensor.tensor as pt
        from pytensor.graph.replace import graph_replace

        model, position = self._target.build(), pt.dvector("position", shape=(self.size,))
        free, jacobian = self._free(position, pt)
        inputs = {model.rvs_to_values[model[name]]: part for name, part in free.items()}
        typed = {old: pt.specify_shape(new, old.type.shape) for old, new in inputs.items()}
        # Added in pairs, as PyTensor's Python code takes no more than 32 terms at once.
        log_density = sum(part.sum() for part in model.logp(sum=False))
        return position, graph_replace(log_density, typed) + jacobian

    def draws(self, position: np.ndarray) -> Draws:
        """Of (chain, draw, coordinate)."""
        hierarchy, flat = self._hierarchy, position.reshape(-1, self.size)
        free, _ = self._free(flat, np)
        ln_scales = {n: prior.at(free[f"{n}_raw"]) for n, prior in hierarchy.scales.items()}
        parts = []
        for effect in hierarchy.effects:
            raw = free[f"{effect.name}_raw"]
            if isinstance(effect.sd, str):
                raw = raw * np.exp(ln_scales[effect.sd])[:, None]
            parts.append(effect.shaped.at(raw) if effect.shaped else raw)
        scales = np.reshape(list(ln_scales.values()), (-1, len(flat))).T
        return Draws(self._stretched(np.hstack(parts), -1), scales, len(position))

    def _free(self, position: Any, xp: Any) -> tuple[dict[str, Any], Any]:
        """The free variables, and the log Jacobian."""
        hierarchy, free = self._hierarchy, {}
        coefficients, ln_scales, jacobian = self._whitening(position, xp)
        if transform := self._target.transform:
            coefficients, more = transform(coefficients, xp)
            jacobian = jacobian + more
        for i, (name, prior) in enumerate(hierarchy.scales.items()):
            free[f"{name}_raw"] = (ln_scales[..., i] - prior.normal[0]) / prior.normal[1]
        for effect in hierarchy.effects:
            place = hierarchy.places[effect.name]
            raw = coefficients[..., place]
            if isinstance(effect.sd, str):
                ln_scale = ln_scales[..., list(hierarchy.scales).index(effect.sd)]
                raw = raw * xp.exp(-ln_scale)[..., None]
                jacobian = jacobian - (place.stop - place.start) * ln_scale
            elif effect.shaped:
                centre, slope = self._score_line(effect.name)
                raw = centre + slope * (raw - self._target.mode.coefficients[place])
            free[f"{effect.name}_raw"] = raw
        return free, jacobian

    def _score_line(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The tangent at the mode of a prior's normal score, kept inside the prior's bulk."""
        mode, place = self._target.mode, self._hierarchy.places[name]
        prior, sd = self._hierarchy.by_name[name].shaped, np.sqrt(mode.normal.variances()[place])
        assert prior is not None
        centre = np.clip(prior.score(mode.coefficients[place]), -2.5, 2.5)
        steepness = (prior.at(centre + 0.1) - prior.at(centre - 0.1)) / 0.2
        return centre, 1 / np.maximum(steepness, sd)

    def _stretched(self, coefficients: np.ndarray, power: int = 1) -> np.ndarray:
        changed = coefficients.copy()
        for name, stretch in self._target.stretches(self._hierarchy.values(coefficients)).items():
            changed[:, self._hierarchy.places[name]] *= stretch**power
        return changed
