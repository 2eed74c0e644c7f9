"""The terms of one model. A new built-in term needs its file, and a place here."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from pipefit.fitting.breaks.arrays.network import NetworkArrays
from pipefit.fitting.breaks.spec import BreakSpec
from pipefit.fitting.breaks.terms.ageing import Ageing
from pipefit.fitting.breaks.terms.anodes import Programme
from pipefit.fitting.breaks.terms.attributes import PipeAttributes
from pipefit.fitting.breaks.terms.drift import Drift
from pipefit.fitting.breaks.terms.extra import Extra
from pipefit.fitting.breaks.terms.hotspot import Hotspot
from pipefit.fitting.breaks.terms.length import Length
from pipefit.fitting.breaks.terms.level import Level
from pipefit.fitting.breaks.terms.linking import Linking
from pipefit.fitting.breaks.terms.neighbourhood import Neighbourhood
from pipefit.fitting.breaks.terms.newly_laid import NewlyLaid
from pipefit.fitting.breaks.terms.parameter import Parameter
from pipefit.fitting.breaks.terms.pipe_effects import PipeEffects
from pipefit.fitting.breaks.terms.protection import Protection
from pipefit.fitting.breaks.terms.retrofit import Retrofit
from pipefit.fitting.breaks.terms.selection import RetrofitSelection
from pipefit.fitting.breaks.terms.term import Term
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.breaks.terms.vintage import Vintage
from pipefit.fitting.breaks.terms.weather import Weather
from pipefit.fitting.breaks.terms.years import Years
from pipefit.fitting.inference.hierarchy import Hierarchy


@dataclass(frozen=True, kw_only=True)
class Terms:
    """In the order of the tables. One that is off, or that the records lack, adds nothing."""

    level: Level
    ageing: Ageing
    weather: Weather
    hotspot: Hotspot
    retrofit: Retrofit
    selection: RetrofitSelection
    years: Years
    attributes: PipeAttributes
    length: Length
    newly_laid: NewlyLaid
    pipe_effects: PipeEffects
    drift: Drift
    vintage: Vintage
    neighbourhood: Neighbourhood
    linking: Linking
    extra: Extra
    own: Sequence[Term]
    """The user's."""

    @classmethod
    def of(
        cls,
        spec: BreakSpec,
        programme: Programme | None,
        own: Sequence[Term],
        *,
        per_km: bool,
        aged: bool,
    ) -> "Terms":
        ageing = Ageing(spec.ageing, aged, beside_drift=spec.drift)
        return cls(
            level=Level(per_km),
            ageing=ageing,
            weather=Weather(covariates=spec.covariates),
            hotspot=Hotspot.of(programme),
            retrofit=Retrofit(ageing),
            selection=RetrofitSelection(spec.pipe_effects),
            years=Years(spec.counts != "poisson"),
            attributes=PipeAttributes(spec.pipe_effects),
            length=Length(spec.pipe_effects),
            newly_laid=NewlyLaid(spec.pipe_effects),
            pipe_effects=PipeEffects(spec.pipe_effects),
            drift=Drift(spec.drift),
            vintage=Vintage(spec.vintage),
            neighbourhood=Neighbourhood(),
            linking=Linking(),
            extra=Extra(),
            own=own,
        )

    def hierarchy(self, arrays: NetworkArrays, spec: BreakSpec) -> Hierarchy:
        """Saved fits hold their coefficients in this order. Neighbourhoods must come last."""
        unknowns = Unknowns(arrays, spec.priors, spec.pool)
        for term in (self.ageing, self.weather, self.hotspot, self.retrofit):
            term.declare(unknowns)
        self.hotspot.declare_unrecorded(unknowns)
        for later in (
            *(self.selection, self.level, self.drift, self.linking, self.years, self.vintage),
            *(self.length, self.pipe_effects, self.newly_laid, self.attributes),
            *(*self.own, self.neighbourhood),
        ):
            later.declare(unknowns)
        return unknowns.hierarchy

    def __iter__(self) -> Iterator[Term]:
        return iter([*self._built_in.values(), *self.own])

    def on(self, arrays: NetworkArrays) -> "Terms":
        """Copies that have read their data."""
        return self.each(lambda term: term.on(arrays))

    def each(self, changed: Callable[[Term], Term] = copy) -> "Terms":
        built_in: dict[str, Any] = {name: changed(term) for name, term in self._built_in.items()}
        return replace(self, **built_in, own=[changed(term) for term in self.own])

    @cached_property
    def _built_in(self) -> dict[str, Term]:
        return {
            field.name: getattr(self, field.name) for field in fields(self) if field.name != "own"
        }

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        return {parameter.name: parameter for term in self for parameter in term.parameters}

    @property
    def dates(self) -> list[str]:
        return list(dict.fromkeys(name for term in self for name in term.dates))

    @property
    def protection(self) -> list[Protection]:
        return [term for term in self if isinstance(term, Protection)]
