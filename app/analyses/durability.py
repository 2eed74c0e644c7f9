"""Cast iron: screen the links in words, then assess them physically."""

from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from pipefit.analyses import saved
from pipefit.analyses.outcome import Outcome
from pipefit.analyses.reuse import Fits
from pipefit.datasets import durability as records
from pipefit.datasets import limits, vocabulary
from pipefit.datasets.durability import Links
from pipefit.datasets.errors import InputError, suggest
from pipefit.datasets.intake.account import Account
from pipefit.datasets.settings import Names, Positive, Source, StudyPath
from pipefit.datasets.vocabulary import Vocabulary
from pipefit.fitting.durability import base_rank, materials
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import FitRecord
from pipefit.forecasts.durability import physical, screen
from pipefit.reports import durability as report

_ANALYSES = (base_rank.ANALYSIS, "pit_depth", "pit_growth", "fatigue")
_Ahead = Annotated[int, Field(ge=1, le=limits.FORECAST_YEARS)]
_FIRST = ["id", "rank", "d1", "d2", "d", "probability"]
_TABLE_6_YEARS, _YEARS_REACH, _LARGEST_MM = (28, 36), 5, 400


class Durability(Source):
    vocabulary_file: StudyPath | None = None
    history_file: Source | None = None
    factors: Annotated[Names, Field(max_length=limits.COVARIATES)] = []
    pits_file: Source | None = None
    pit_sample_m: Positive = 0.15
    wall_mm: Positive | None = None
    fatigue_file: Source | None = None
    fit: saved.SavedFits = []
    scatter: dict[str, Annotated[float, Field(ge=0, le=1.5)]] = {}
    years_ahead: Annotated[list[_Ahead], Field(max_length=20)] = [10, 20, 30]
    refer_up_to_rank: Annotated[int, Field(ge=1, le=5)] = 3

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        tested = self.pits_file or self.fatigue_file or self.history_file or self.fit
        if self.file is None and not tested:
            raise ValueError("give a `file` of links, or a file of tests")
        if bool(self.history_file) != bool(self.factors):
            raise ValueError("`history_file` and `factors` go together: give both")
        for name in self.scatter:
            if name not in physical.DERIVED_SCATTER:
                raise ValueError(
                    f"scatter: unknown input '{name}'. {suggest(name, physical.DERIVED_SCATTER)}"
                )
        return self


class Sections(saved.Shared):
    durability: Durability | None = None


@dataclass
class Inputs:
    vocabulary: Vocabulary
    accounts: list[Account] = field(default_factory=list)
    links: Links | None = None
    history: tuple[pd.DataFrame, pd.Series] | None = None
    pits: pd.DataFrame | None = None
    fatigue: pd.DataFrame | None = None
    saved: dict[str, FitRecord] = field(default_factory=dict)


def read(study: Sections) -> Inputs:
    s = study.durability
    assert s is not None
    inputs, factors = Inputs(vocabulary.load(s.vocabulary_file)), None
    inputs.saved = saved.fits("durability", s.fit, _ANALYSES, study.interval)
    if base_rank.ANALYSIS in inputs.saved:
        factors = base_rank.factors_of(inputs.saved[base_rank.ANALYSIS])
    if s.history_file:
        factors, broke, account = records.read_history(s.history_file, s.factors)
        inputs.history = factors, broke
        inputs.accounts.append(account)
    if s.file is not None:
        inputs.links, account = records.read_links(s, inputs.vocabulary, factors)
        inputs.accounts.insert(0, account)
        if len(inputs.links.words) and factors is None and inputs.links.rows.base_rank.isna().all():
            raise InputError(
                f"{account.file}: screening needs a base rank. Add a `base_rank` column (1 to 5), "
                "or a `history_file` and `factors` to fit it."
            )
    if s.pits_file:
        inputs.pits, account = records.read_pits(s.pits_file)
        inputs.accounts.append(account)
    if s.fatigue_file:
        inputs.fatigue, account = records.read_fatigue(s.fatigue_file)
        inputs.accounts.append(account)
    return inputs


def audit(inputs: Inputs) -> dict[str, pd.DataFrame]:
    if inputs.links is None:
        return {}
    filled = inputs.links.rows.count()
    filled["all ten screening words"] = len(inputs.links.words)
    return {
        "Links with each input": filled[filled > 0].rename_axis("input").reset_index(name="links")
    }


def jobs(study: Sections, inputs: Inputs) -> list[Job]:
    s, found = study.durability, list[Job]()
    assert s is not None
    if inputs.history:
        found.append(base_rank.job(*inputs.history))
    if inputs.pits is not None:
        found.append(materials.pit_extremes(inputs.pits, s.pit_sample_m, s.wall_mm))
        if inputs.pits.years.nunique() > 1:
            found.append(materials.pit_growth(inputs.pits))
    if inputs.fatigue is not None:
        found.append(materials.fatigue(inputs.fatigue))
    return saved.in_place_of(found, inputs.saved, _ANALYSES)


def run(study: Sections, inputs: Inputs, fits: Fits, options: Options) -> Outcome:
    s = study.durability
    assert s is not None
    by_name = {name: fits.by_analysis[name] for name in _ANALYSES if name in fits.by_analysis}
    outcome = Outcome(list(by_name.values()))

    if links := inputs.links:
        table = links.rows[["id"]].assign(rank=pd.Series(dtype="Int64"))
        if len(links.words):
            screened = screen.screen(links, inputs.vocabulary, by_name.get(base_rank.ANALYSIS))
            outcome.tables["screening"], table["rank"] = screened, screened["rank"]
        model = physical.Assessment(
            by_name.get("pit_growth"), by_name.get("fatigue"), s.scatter, options
        )
        table = table.join(model.assess(links.rows, s.years_ahead))
        table["referred"] = (table["rank"] <= s.refer_up_to_rank).fillna(False).astype(bool)
        if table.d.isna().all() and table["rank"].isna().all():
            raise InputError(
                f"No link in {inputs.accounts[0].file} can be screened or assessed: the first "
                f"{table.note.iloc[0]}. docs/durability.md lists the columns that each step needs."
            )
        outcome.checks += _doubts(
            table, links, by_name["fatigue"].details.tests if "fatigue" in by_name else None
        )
        order = table.sort_values(
            ["probability", "d", "rank", "id"], ascending=[False, True, True, True]
        )
        outcome.tables["durability"] = order[[*_FIRST, *order.columns.drop(_FIRST)]].reset_index(
            drop=True
        )
    outcome.chapters.append(report.chapter(by_name, outcome.tables, s.years_ahead))
    return outcome


def _doubts(table: pd.DataFrame, links: Links, tests: pd.DataFrame | None) -> list[Check]:
    rows, assessed = links.rows, table.d.notna()
    young, old = _TABLE_6_YEARS if tests is None else tests.service_years.quantile([0, 1])
    extrapolated = ~rows.service_years.between(young - _YEARS_REACH, old + _YEARS_REACH)
    doubts = {
        "exact_inputs": (
            assessed & np.isclose(table.d_lower, table.d_upper),
            "have every input taken as exact, so their probability is just 0 or 1. State `scatter` "
            "to carry measurement error, and treat a D near 1 as undecided",
        ),
        "not_assessed": (
            ~assessed & (table.referred | table["rank"].isna()),
            "screen badly or not at all, and lack the inputs for the physical step. The note in "
            "durability.csv says which",
        ),
        "beam": (
            assessed & rows.wheel_microstrain.isna(),
            "take their wheel strain from pipefit's own beam, which gives 0.7 to 1.7 times the "
            "paper's strains. Trust their order more than their ratios",
        ),
        "fatigue_range": (
            assessed & rows.fatigue_strength.isna() & extrapolated,
            "take a fatigue strength from tests of pipe of another or an unknown age. Test pipe "
            "like them, and give its `service_years` in a `fatigue_file`",
        ),
        "perforated": (
            table.p_perforated > 0.5,
            "probably have a pit through the wall. They may leak whatever their ratio",
        ),
        "diameter_range": (
            rows.diameter >= _LARGEST_MM,
            "are 400 mm or more, beyond the method's range",
        ),
    }
    return [
        Check(
            "durability",
            "all",
            name,
            "warn",
            f"{hit.sum():,} of {len(hit):,} links {text}.",
            hit.sum(),
        )
        for name, (hit, text) in doubts.items()
        if hit.any()
    ]
