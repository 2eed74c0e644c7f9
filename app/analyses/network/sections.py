"""The sections of a study that bear on main breaks, and what they must agree on."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pipefit.analyses import saved
from pipefit.datasets import limits
from pipefit.datasets.breaks import interventions
from pipefit.datasets.breaks.interventions import InterventionSpec
from pipefit.datasets.breaks.records import BreakSource
from pipefit.datasets.breaks.weather import WeatherSource
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.settings import FileKeys, Names, StudyPath, Word
from pipefit.fitting.breaks.spec import FROM_THE_MODEL, AgeingLaw, BreakKeys, Form
from pipefit.fitting.breaks.terms.anodes import Programme
from pipefit.fitting.results.fit import FitRecord
from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.forecasts.costs import Costs
from pipefit.forecasts.plan.risk import Risk
from pipefit.forecasts.plan.spec import Plan

_WITH_SAVED_FIT = {"fit", "horizon", "scenario"}


class Breaks(BreakSource, BreakKeys):
    ageing: AgeingLaw | None = None  # type: ignore[assignment]
    horizon: Annotated[int, Field(ge=1, le=limits.FORECAST_YEARS)] = 20
    scenario: dict[str, float | list[float]] = {}
    neighbourhood: Names = []
    neighbourhood_m: Annotated[float, Field(gt=0, le=1e6)] | None = None
    backtest: bool = True
    rank_pipes: bool = False
    given: dict[str, float] = {}
    fit: FitRecord | StudyPath | None = None
    prior_fit: Literal["published"] | FitRecord | StudyPath | None = Field(
        default=None, union_mode="left_to_right"
    )
    prior_group: str | None = None

    def _lacking(self) -> dict[str, list[str]]:
        lacking = super()._lacking()
        if self.file is None:
            lacking["log"] = ["trust_years", "skip_years", "absent_years", "crs", "match_within_m"]
        return lacking | ({"`prior_fit`": ["prior_group"]} if self.prior_fit is None else {})


class Sections(saved.Shared):
    breaks: Breaks | None = None
    pipes: FileKeys | None = None
    interventions: list[InterventionSpec] = []
    weather: WeatherSource | None = None
    hotspot: Programme | None = None
    costs: Costs | None = None
    ranking: Ranking | None = None
    plan: Plan | None = None
    risk: Risk | None = None

    @property
    def attributes(self) -> dict[str, Form]:
        """With their forms. Either [breaks] or [ranking] may name them."""
        named: dict[str, Form] = dict.fromkeys((self.ranking or Ranking()).attributes, "auto")
        return named | (self.breaks or Breaks()).attributes

    @property
    def of_pipes(self) -> Ranking:
        """[ranking], with the inventory's columns that [breaks] names too."""
        ranking, section = self.ranking or Ranking(), self.breaks or Breaks()
        columns = [
            n for n, form in self.attributes.items() if n not in FROM_THE_MODEL or form == "auto"
        ]
        areas = section.neighbourhood or ranking.neighbourhood
        return ranking.model_copy(update={"attributes": columns, "neighbourhood": areas})

    @property
    def unknown_consequences(self) -> list[Word]:
        """The placeholders in the column by which pipes are ranked."""
        return (self.risk or Risk()).unknown_in((self.ranking or Ranking()).consequence)

    @model_validator(mode="after")
    def _breaks_agree_with_the_rest(self) -> Self:
        self.refuse_conflicts()
        if (
            self.breaks
            and self.ranking
            and not (self.breaks.rank_pipes or (self.plan and self.pipes))
        ):
            raise ValueError("[ranking] needs `rank_pipes = true` in [breaks]")
        return self

    def refuse_conflicts(self) -> None:
        if self.breaks is None:
            return
        interventions.refuse_same_names(self.interventions)
        if self.breaks.fit is not None and self.breaks.file is None:
            allowed = _WITH_SAVED_FIT | ({"group_by"} if self.pipes else set())
            extra = sorted(self.breaks.model_fields_set - allowed)
            extra += [f"[{name}]" for name in ("weather", "hotspot") if getattr(self, name)]
            extra += ["the interventions"] * bool(self.interventions)
            if extra:
                raise InputError(
                    f"a saved `fit` has its records and model. Remove {listing(extra)}."
                )
        self._refuse_unusable_pipe_terms(self.breaks)
        if self.breaks.rank_pipes and (self.pipes is None or self.breaks.file is None):
            raise InputError("rank_pipes needs a break log and a [pipes] inventory.")
        if self.weather and not self.breaks.covariates:
            raise InputError(
                '[weather] is unused. Add `covariates = ["freezing_index"]` to [breaks].'
            )

    def _refuse_unusable_pipe_terms(self, section: Breaks) -> None:
        keys = ("attributes", "neighbourhood", "neighbourhood_m", "early_failures")
        if (stated := [f"`{key}`" for key in keys if getattr(section, key)]) and (
            self.pipes is None or section.file is None
        ):
            needs = "need" if stated[1:] else "needs"
            raise InputError(f"{listing(stated)} {needs} a break log and a [pipes] inventory.")
        areas = [
            section.neighbourhood,
            section.neighbourhood_m,
            (self.ranking or Ranking()).neighbourhood,
        ]
        if sum(map(bool, areas)) > 1:
            raise InputError("Give one `neighbourhood`, or `neighbourhood_m`, and not two of them.")
        if any(areas[:2]) and not section.pipe_effects:
            raise InputError("Neighbourhoods need `pipe_effects`. Turn it on, or leave them out.")
