"""What a fit of the network says of single pipes."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pipefit.fitting.breaks import parameters
from pipefit.fitting.breaks.estimate import KEPT_DRAWS, NetworkDraws
from pipefit.fitting.breaks.expectations import Expectations
from pipefit.fitting.breaks.fit import PipeDetails, PipeFit
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.options import Options
from pipefit.fitting.results import fit
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import GroupFit
from pipefit.fitting.summary import chunks, thinned
from pipefit.models import network, pipes

ANALYSIS = "pipes"
_FEWEST_NEIGHBOURS = 10


class PipeDraws:
    """Some of the fit's draws for each listed pipe, known by its place in the inventory."""

    def __init__(self, estimated: NetworkDraws, half_life_years: float, size: int = 0) -> None:
        """`size` is that of the fit, if `found` has only the draws that it kept."""
        assert estimated.design.pipes is not None and estimated.setup.pipes is not None
        self.estimated, self.attributes = estimated, estimated.setup.pipes.attributes
        self.chosen = thinned(size or len(estimated.draws), KEPT_DRAWS)
        self._pipes, self._values = (
            estimated.design.pipes,
            estimated.values(thinned(len(estimated.draws), KEPT_DRAWS)),
        )
        listed = slice(len(self.attributes.pipes))
        self.batch, self.breaks = self._pipes.each.batch[listed], self._pipes.each.breaks[listed]

        # A bad spell passes, so a year's breaks, and its lack of them, say less as it recedes.
        years, events = estimated.design.years, self._pipes.population.events
        memory = 0.5 ** ((years[-1] - years) / half_life_years)
        self._of_spans = Expectations(estimated.design, self._values).of_spans(memory)
        weights = memory[np.searchsorted(years, events.year)]
        self._remembered = np.bincount(events.place, weights, len(self._pipes.each.span))

    def outlooks(
        self, places: np.ndarray, growth: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """By chunk, (draw, pipe): its effect's shape and rate, and a like pipe's future breaks.

        `growth` (draw, batch) is the future breaks of a batch for each unit of its rate.
        """
        design, each = self.estimated.design, self._pipes.each
        factors = parameters.ln_batch_factors(design, self.estimated.setup.model, self._values)
        ahead = np.pad(np.exp(factors) * growth, [(0, 0), (0, 1)])  # Batch −1 is out of service.
        shapes = design.shapes(self._values)
        for part in chunks(len(places), len(self.chosen), 1_000_000):
            some_pipes = places[part]
            traits = self._traits(some_pipes)
            fixed = np.exp(network.fixed_log_rate(self._values, traits))
            expected = fixed * self._of_spans[:, each.span[some_pipes]]
            shape = shapes[:, traits.cohort_group[traits.cohort]]
            yield (
                *pipes.own_effect(shape, self._remembered[some_pipes], expected),
                fixed * ahead[:, each.batch[some_pipes]],
            )

    def _traits(self, places: np.ndarray) -> network.Traits:
        traits = self._pipes.each.traits
        kinds, kind = np.unique(traits.kind[places], return_inverse=True)
        return traits._replace(
            cohort=traits.cohort[places],
            kind=kind,
            area=traits.area[places],
            ln_length=traits.ln_length[places],
            kind_attributes=traits.kind_attributes[kinds],
        )

    @cached_property
    def neighbourhood_effect(self) -> np.ndarray | None:
        if "area" not in self._values:
            return None
        effect = np.exp(self._values["area"] - self._values["area_sd"] ** 2 / 2).mean(0)
        return effect[self._pipes.each.traits.area[: len(self.batch)]]

    def log_effects(self, growth: np.ndarray) -> dict[str, np.ndarray]:
        """What each reason adds to each pipe's ln rate. `kind` is material, vintage and age."""
        design, centre = self.estimated.design, self.estimated.centre
        traits = self._traits(np.arange(len(self.batch)))
        factors = parameters.ln_batch_factors(design, self.estimated.setup.model, centre)[0]
        of_batch = np.r_[factors + np.log(np.maximum(growth.mean(0), 1e-300)), 0][self.batch]
        by_age: Values = {name: centre[name][0] for name in ("a1", "vintage") if name in centre}
        effects = {"kind": of_batch + network.fixed_log_rate(by_age, traits) - traits.ln_length}
        for j, term in enumerate(self._pipes.attributes):
            effect = centre["attributes"][0, j] * traits.kind_attributes[traits.kind, j]
            effects[term.reason] = effects.get(term.reason, 0.0) + effect
        return effects


def as_fit(estimated: NetworkDraws, half_life_years: float, options: Options) -> PipeFit:
    """The terms that tell one pipe from another, from the same draws as the fit of breaks."""
    assert estimated.design.pipes is not None
    listed = estimated.design.pipes
    terms, count = listed.attributes, estimated.design.group_breaks.sum(1) + 1e-9

    def described(p: Values) -> dict[str, np.ndarray]:
        means = {"level": p["level"], "a1": p["a1"]} | (
            {"ln_cv": p["ln_cv"]} if "ln_cv" in p else {}
        )
        by_name = {name: np.average(values, 1, count) for name, values in means.items()}
        by_name |= {t.name: p["attributes"][:, j] * t.per_unit for j, t in enumerate(terms)}
        by_name |= {name: p[name][:, 0] for name in ("length_exponent", "newly_laid") if name in p}
        if "ln_cv" in by_name:
            by_name["pipe_cv"] = listed.pipe_cv(by_name.pop("ln_cv"))
            by_name["ln_shape"] = -2 * np.log(by_name["pipe_cv"])
        if "area_sd" in p:
            by_name["neighbourhood_cv"] = np.sqrt(np.expm1(p["area_sd"][:, 0] ** 2))
        return by_name

    parts = [
        described(estimated.values(some))
        for some in chunks(len(estimated.draws), estimated.hierarchy.to_values.shape[0])
    ]
    draws = {
        n: np.concatenate([p[n] for p in parts]).reshape(estimated.draws.chains, -1)
        for n in parts[0]
    }
    centre = described(estimated.centre) if options.method == "ml" else {}
    point = {name: value.item() for name, value in centre.items()}
    units = dict.fromkeys(draws, "ln ratio") | {"length_exponent": "exponent"}
    units |= {"pipe_cv": "ratio", "neighbourhood_cv": "ratio"}
    units["a1"] = "1/year" if estimated.setup.model.ageing == "exponential" else "exponent"
    details = PipeDetails(half_life_years=half_life_years)
    doubts = _small_neighbourhoods(estimated.design.pipes.each.traits.area)
    return fit.assemble(ANALYSIS, {"all": GroupFit(draws, point)}, units, options, details, doubts)


def _small_neighbourhoods(area: np.ndarray) -> list[Check]:
    size = float(np.median(np.bincount(area)[area]))
    if not area.any() or size >= _FEWEST_NEIGHBOURS:
        return []
    message = (
        f"Half the pipes lie in neighbourhoods of {size:.0f} or fewer. Effects so local cannot be "
        "told from the pipes' own. Name wider areas in `neighbourhood`."
    )
    return [Check(ANALYSIS, "all", "neighbourhood_size", "warn", message, size)]
