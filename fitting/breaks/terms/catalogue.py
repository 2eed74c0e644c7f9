"""The terms of one model. A new built-in term needs its file, and a place here."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from pipefit.datasets.breaks.interventions import InterventionSpec
from pipefit.fitting.breaks.arrays.network import NetworkArrays
from pipefit.fitting.breaks.spec import BreakSpec
from pipefit.fitting.breaks.terms.age_curve import AgeCurve
from pipefit.fitting.breaks.terms.ageing import Ageing
from pipefit.fitting.breaks.terms.anodes import Programme
from pipefit.fitting.breaks.terms.attributes import PipeAttributes
from pipefit.fitting.breaks.terms.drift import Drift
from pipefit.fitting.breaks.terms.early_failures import EarlyFailures
from pipefit.fitting.breaks.terms.extra import Extra
from pipefit.fitting.breaks.terms.flexible_ageing import FlexibleAgeing
from pipefit.fitting.breaks.terms.follow_ups import FollowUps
from pipefit.fitting.breaks.terms.hotspot import Hotspot
from pipefit.fitting.breaks.terms.intervention import Intervention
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
from pipefit.fitting.breaks.terms.undated import Undated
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
    early_failures: EarlyFailures
    age_curve: AgeCurve
    weather: Weather
    hotspot: Hotspot
    retrofit: Retrofit
    selection: RetrofitSelection
    interventions: Sequence[Intervention]
    follow_ups: FollowUps
    undated: Undated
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
        interventions: Sequence[InterventionSpec] = (),
        per_km: bool,
        aged: bool,
    ) -> "Terms":
        ageing = Ageing(spec.ageing, aged, beside_drift=spec.drift)
        if spec.ageing == "flexible":
            ageing = FlexibleAgeing(aged, beside_drift=spec.drift)
        return cls(
            level=Level(per_km),
            ageing=ageing,
            early_failures=EarlyFailures(spec.early_failures),
            age_curve=AgeCurve(spec.attributes.get("age") == "smooth"),
            weather=Weather(covariates=spec.covariates),
            hotspot=Hotspot.of(programme),
            retrofit=Retrofit(ageing),
            selection=RetrofitSelection(spec.pipe_effects),
            interventions=[Intervention.of(each) for each in interventions],
            follow_ups=FollowUps(bool(spec.follow_ups)),
            undated=Undated(),
            years=Years(spec.counts != "poisson"),
            attributes=PipeAttributes(spec.pipe_effects, spec.attributes),
            length=Length(spec.pipe_effects),
            newly_laid=NewlyLaid(spec.pipe_effects),
            pipe_effects=PipeEffects(spec.pipe_effects),
            drift=Drift(spec.drift),
            vintage=Vintage(spec.vintage, heavy_tail=spec.heavy_tailed_vintage),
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
            *(*self.interventions, self.follow_ups, self.undated, *self.own),
            *(self.early_failures, self.age_curve, self.neighbourhood),
        ):
            later.declare(unknowns)
        return unknowns.hierarchy

    def __iter__(self) -> Iterator[Term]:
        return iter(self._all)

    def on(self, arrays: NetworkArrays) -> "Terms":
        """Copies that have read their data."""
        return self.each(lambda term: term.on(arrays))

    def each(self, changed: Callable[[Term], Term] = copy) -> "Terms":
        parts: dict[str, Any] = {
            name: changed(part) if isinstance(part, Term) else list(map(changed, part))
            for name, part in self._fields.items()
        }
        return replace(self, **parts)

    @property
    def _fields(self) -> dict[str, Term | Sequence[Term]]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _all(self) -> list[Term]:
        parts = self._fields.values()
        return [term for part in parts for term in ([part] if isinstance(part, Term) else part)]

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        return {parameter.name: parameter for term in self for parameter in term.parameters}

    @property
    def dates(self) -> list[str]:
        return list(dict.fromkeys(name for term in self for name in term.dates))

    @property
    def protection(self) -> list[Protection]:
        return [term for term in self if isinstance(term, Protection)]
