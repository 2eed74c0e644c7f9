"""The components of one model. A new built-in one needs its file, and a line in `built_in`."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from pipefit.datasets.breaks.interventions import InterventionSpec
from pipefit.fitting.breaks.arrays.network import NetworkArrays
from pipefit.fitting.breaks.spec import BreakSpec
from pipefit.fitting.breaks.terms.age_curve import AgeCurve
from pipefit.fitting.breaks.terms.ageing import Ageing
from pipefit.fitting.breaks.terms.anodes import Programme
from pipefit.fitting.breaks.terms.attributes import PipeAttributes
from pipefit.fitting.breaks.terms.component import Component
from pipefit.fitting.breaks.terms.damped_slope import DampedSlope
from pipefit.fitting.breaks.terms.early_failures import EarlyFailures
from pipefit.fitting.breaks.terms.extra import Extra
from pipefit.fitting.breaks.terms.flexible_ageing import FlexibleAgeing
from pipefit.fitting.breaks.terms.frailty import PipeFrailty
from pipefit.fitting.breaks.terms.hotspot import HotspotAnodes
from pipefit.fitting.breaks.terms.intervention import InterventionEffect
from pipefit.fitting.breaks.terms.length import Length
from pipefit.fitting.breaks.terms.level import Level
from pipefit.fitting.breaks.terms.linking import Linking
from pipefit.fitting.breaks.terms.neighbourhood import Neighbourhood
from pipefit.fitting.breaks.terms.newly_laid import NewlyLaid
from pipefit.fitting.breaks.terms.parameter import ModelParameter
from pipefit.fitting.breaks.terms.protection import Protection
from pipefit.fitting.breaks.terms.random_walk import RandomWalkLevel
from pipefit.fitting.breaks.terms.retrofit import Retrofit
from pipefit.fitting.breaks.terms.selection import RetrofitSelection
from pipefit.fitting.breaks.terms.self_excitation import SelfExcitation
from pipefit.fitting.breaks.terms.term import Term
from pipefit.fitting.breaks.terms.undated import Undated
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.breaks.terms.user_term import UserTerm
from pipefit.fitting.breaks.terms.vintage import Vintage
from pipefit.fitting.breaks.terms.weather import YearlyCovariates
from pipefit.fitting.breaks.terms.year_effects import YearEffects
from pipefit.fitting.inference.covariates import quoted_at

C = TypeVar("C", bound=Component)


def built_in(
    spec: BreakSpec,
    programme: Programme | None,
    interventions: Sequence[InterventionSpec],
    per_km: bool,
    aged: bool,
) -> Iterator[Component]:
    """In the order of the table of parameters. One that the records lack adds nothing."""
    yield Level(per_km)
    if spec.ageing == "flexible":
        yield FlexibleAgeing(aged, beside_drift=spec.drift)
    else:
        yield Ageing(spec.ageing, aged, beside_drift=spec.drift)
    if spec.early_failures:
        yield EarlyFailures()
    if spec.attributes.get("age") == "smooth":
        yield AgeCurve()
    yield YearlyCovariates(spec.covariates)
    yield HotspotAnodes(programme)
    yield Retrofit(spec.ageing, spec.retrofit_may_stop_ageing)
    yield RetrofitSelection(with_frailty=spec.pipe_effects)
    yield from map(InterventionEffect, interventions)
    yield SelfExcitation(on=spec.follow_ups)
    yield Undated()
    yield YearEffects(on=spec.counts != "poisson")
    yield PipeAttributes(on=spec.pipe_effects, forms=spec.attributes)
    yield Length(fitted=spec.pipe_effects)
    yield NewlyLaid(on=spec.pipe_effects)
    yield PipeFrailty(on=spec.pipe_effects)
    yield RandomWalkLevel(on=spec.drift, heavy_tail=spec.level_may_turn)
    if spec.drift and spec.level_may_turn:
        yield DampedSlope(aged)
    yield Vintage(on=spec.vintage, heavy_tailed=spec.heavy_tailed_vintage)
    yield Neighbourhood()
    yield Linking()
    yield Extra()


_SAVED_ORDER = (
    *(Ageing, YearlyCovariates, HotspotAnodes, Retrofit, RetrofitSelection, Level),
    # Whitening is most exact for the first of competing scales, and this one shrinks furthest.
    DampedSlope,
    *(RandomWalkLevel, Linking, YearEffects, Vintage, Length, PipeFrailty, NewlyLaid),
    *(PipeAttributes, InterventionEffect, SelfExcitation, Undated, UserTerm),
    *(EarlyFailures, AgeCurve),
)
"""Saved fits hold their coefficients in this order. Those of any other component follow."""


@dataclass(frozen=True)
class Components:
    """A list of components. Code about one of them in particular finds it by its class."""

    members: Sequence[Component]

    @classmethod
    def of(
        cls,
        spec: BreakSpec,
        programme: Programme | None,
        own: Sequence[Term],
        interventions: Sequence[InterventionSpec],
        per_km: bool,
        aged: bool,
    ) -> "Components":
        return cls([*built_in(spec, programme, interventions, per_km, aged), *map(UserTerm, own)])

    def __iter__(self) -> Iterator[Component]:
        return iter(self.members)

    def __getitem__(self, kind: type[C]) -> C:
        return self.all(kind)[0]

    def all(self, kind: type[C]) -> list[C]:
        return [each for each in self.members if isinstance(each, kind)]

    def without(self, component: Component) -> "Components":
        return Components([each for each in self.members if each is not component])

    def replacing(self, new: Component) -> "Components":
        """With this in place of the component of its class."""
        return Components([new if type(each) is type(new) else each for each in self.members])

    def bound_to(self, arrays: NetworkArrays) -> "Components":
        copies = [copy(each) for each in self.members]
        for component in copies:
            component.bind(arrays)
        return Components(copies)

    def unknowns(self, arrays: NetworkArrays, spec: BreakSpec) -> Unknowns:
        """Those of all the components, with their priors."""
        in_order = [each for kind in _SAVED_ORDER for each in self.all(kind)]
        in_order += [each for each in self.members if each not in in_order]
        # The Laplace fit needs the neighbourhoods' long block of coefficients last.
        in_order.sort(key=lambda each: isinstance(each, Neighbourhood))
        unknowns = Unknowns(arrays, spec.priors, spec.pool)
        for component in in_order:
            if isinstance(component, RetrofitSelection):
                self[HotspotAnodes].declare_unrecorded(unknowns)  # This is its saved place.
            component.declare(unknowns)
        return unknowns

    @cached_property
    def parameters(self) -> dict[str, ModelParameter]:
        return {each.name: each for component in self for each in component.parameters}

    @property
    def units(self) -> dict[str, str]:
        """By parameter. That of n0 names any covariates at which it is quoted."""
        weather = self[YearlyCovariates]
        units = {name: each.unit for name, each in self.parameters.items()}
        return units | {"n0": units["n0"] + quoted_at(weather.covariates, weather.baseline)}

    @property
    def dates(self) -> list[str]:
        return list(dict.fromkeys(name for component in self for name in component.dates))

    @property
    def protection(self) -> list[Protection]:
        return self.all(Protection)

    @property
    def own(self) -> list[Term]:
        """The user's terms."""
        return [each.term for each in self.all(UserTerm)]
