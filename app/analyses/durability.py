"""Cast iron: screen the links in words, then assess them physically."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Annotated, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from pipefit.analyses import saved
from pipefit.analyses.outcome import Outcome, Together
from pipefit.datasets import durability as records
from pipefit.datasets import limits, vocabulary
from pipefit.datasets.durability import Links
from pipefit.datasets.errors import InputError, suggest
from pipefit.datasets.intake.account import Account
from pipefit.datasets.intake.user_rows import UserRows
from pipefit.datasets.settings import FileKeys, Names, Positive, StudyPath, paths_in
from pipefit.datasets.vocabulary import Vocabulary
from pipefit.fitting.durability import base_rank, materials
from pipefit.fitting.inference.priors import Stated
from pipefit.fitting.inference.stated_priors import StatedPrior
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.results import checks
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import FitRecord
from pipefit.forecasts.durability import physical, screen
from pipefit.reports import durability as report
from pipefit.reports.content import Chapter

_ANALYSES = (base_rank.ANALYSIS, "pit_depth", "pit_growth", "fatigue")
_THEIR_RECORDS = ("history", "pits", "pits", "fatigue")
_Ahead = Annotated[int, Field(ge=1, le=limits.FORECAST_YEARS)]
_FIRST = ["id", "rank", "d1", "d2", "d", "probability"]
_TABLE_6_YEARS, _YEARS_REACH, _LARGEST_MM = (28, 36), 5, 400


class Durability(FileKeys):
    vocabulary_file: StudyPath | None = None
    history_file: FileKeys | None = None
    factors: Annotated[Names, Field(max_length=limits.COVARIATES)] = []
    pits_file: FileKeys | None = None
    pit_sample_m: Positive = 0.15
    wall_mm: Positive | None = None
    fatigue_file: FileKeys | None = None
    priors: dict[str, StatedPrior] = {}
    fit: saved.SavedFits = []
    scatter: dict[str, Annotated[float, Field(ge=0, le=1.5)]] = {}
    years_ahead: Annotated[list[_Ahead], Field(max_length=20)] = [10, 20, 30]
    refer_up_to_rank: Annotated[int, Field(ge=1, le=5)] = 3

    def _lacking(self) -> dict[str, list[str]]:
        lacking = super()._lacking()
        if self.file is None:
            lacking["list of links"] = [
                "vocabulary_file",
                "scatter",
                "years_ahead",
                "refer_up_to_rank",
            ]
        if self.pits_file is None:
            lacking["table of pits"] = ["pit_sample_m", "wall_mm"]
        return lacking

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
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


@dataclass(frozen=True)
class Inputs:
    section: Durability
    accounts: list[Account]
    saved: dict[str, FitRecord]
    history: tuple[pd.DataFrame, pd.Series] | None
    pits: pd.DataFrame | None
    fatigue: pd.DataFrame | None
    rows: dict[str, UserRows]
    """The user's own, behind each of those three."""
    links: Links | None = None
    vocabulary: Vocabulary = field(default_factory=vocabulary.load)

    def saved_with(self, fit: FitRecord) -> FitRecord:
        """An assessment takes none of the keys of its fits."""
        return fit


def read(s: Durability, interval: float) -> Inputs:
    """What the fits need."""
    supplied = compress(_ANALYSES, [getattr(s, f"{name}_file") for name in _THEIR_RECORDS])
    earlier, rows = saved.fits("durability", s.fit, _ANALYSES, interval, list(supplied)), {}
    history, pits, fatigue = None, None, None
    if s.history_file:
        factors, broke, rows["history"] = records.read_history(s.history_file, s.factors)
        history = factors, broke
    if s.pits_file:
        pits, rows["pits"] = records.read_pits(s.pits_file)
    if s.fatigue_file:
        fatigue, rows["fatigue"] = records.read_fatigue(s.fatigue_file)
    accounts = [each.table.account() for each in rows.values()]
    return Inputs(s, accounts, earlier, history, pits, fatigue, rows)


def with_links(fitted: Inputs, s: Durability) -> Inputs:
    """Add the links to assess, if there are any."""
    words, factors = vocabulary.load(s.vocabulary_file), None
    if s.file is None:
        return fitted
    if fitted.history:
        factors = fitted.history[0]
    elif base_rank.ANALYSIS in fitted.saved:
        factors = base_rank.factors_of(fitted.saved[base_rank.ANALYSIS])
    links, account = records.read_links(s, words, factors)
    if len(links.words) and factors is None and links.rows.base_rank.isna().all():
        raise InputError(
            f"{account.file}: screening needs a base rank. Add a `base_rank` column (1 to 5), "
            "or a `history_file` and `factors` to fit it."
        )
    accounts = [account, *fitted.accounts[bool(fitted.links) :]]
    return replace(fitted, section=s, accounts=accounts, links=links, vocabulary=words)


def audit(inputs: Inputs) -> dict[str, pd.DataFrame]:
    if inputs.links is None:
        return {}
    filled = inputs.links.rows.count()
    filled["all ten screening words"] = len(inputs.links.words)
    return {
        "Links with each input": filled[filled > 0].rename_axis("input").reset_index(name="links")
    }


def jobs(inputs: Inputs) -> list[Job]:
    s, found = inputs.section, list[Job]()

    def priors(analysis: str) -> dict[str, Stated]:
        return {
            n.removeprefix(f"{analysis}."): v
            for n, v in s.priors.items()
            if n.startswith(f"{analysis}.")
        }

    if inputs.history:
        found.append(base_rank.job(*inputs.history, inputs.rows["history"]))
    if inputs.pits is not None:
        pits = inputs.pits, inputs.rows["pits"]
        found.append(materials.pit_extremes(*pits, s.pit_sample_m, s.wall_mm, priors("pit_depth")))
        if inputs.pits.years.nunique() > 1:
            found.append(materials.pit_growth(*pits, priors("pit_growth")))
    if inputs.fatigue is not None:
        found.append(materials.fatigue(inputs.fatigue, inputs.rows["fatigue"], priors("fatigue")))
    takers = [job.analysis for job in found if job.analysis != base_rank.ANALYSIS]
    for name in (name for name in s.priors if name.partition(".")[0] not in takers):
        raise InputError(
            f"[durability] priors: '{name}' names no fit of pits or fatigue here. Write the fit "
            'and its parameter, such as "pit_growth.ln_years".'
        )
    return saved.in_place_of(found, inputs.saved, _ANALYSES)


def of_fits(inputs: Inputs, fits: Mapping[str, FitRecord], options: Options) -> Outcome:
    chapter = partial(_chapter, fits, []) if fits else None
    outcome = Outcome(
        name="durability",
        subject="durability",
        fits=list(fits.values()),
        accounts=inputs.accounts,
        inputs=list(paths_in(inputs.section)),
        checks=saved.unused_keys("durability", inputs.section),
        chapter=chapter,
    )
    outcome.keep_doubts(
        {
            analysis: checks.of_account("durability", inputs.rows[name].table.account())
            + outcome.checks
            for analysis, name in zip(_ANALYSES, _THEIR_RECORDS, strict=True)
            if name in inputs.rows
        }
    )
    return outcome


def assess(
    inputs: Inputs, fits: Mapping[str, FitRecord], options: Options
) -> tuple[Outcome, Callable[[], xr.Dataset]]:
    """The index of the main table is that of the links."""
    if (links := inputs.links) is None:
        raise InputError("[durability] needs a `file` of links to assess.")
    s = inputs.section
    outcome = Outcome(
        name="assessment",
        subject="durability",
        accounts=inputs.accounts,
        chapter=partial(_chapter, fits, s.years_ahead),
    )
    table = links.rows[["id"]].assign(rank=pd.Series(dtype="Int64"))
    if len(links.words):
        screened = screen.screen(links, inputs.vocabulary, fits.get(base_rank.ANALYSIS))
        outcome.tables["screening"], table["rank"] = screened, screened["rank"]
    model = physical.Assessment(fits.get("pit_growth"), fits.get("fatigue"), s.scatter, options)
    table = table.join(model.assess(links.rows, s.years_ahead))
    table["referred"] = (table["rank"] <= s.refer_up_to_rank).fillna(False).astype(bool)
    if table.d.isna().all() and table["rank"].isna().all():
        raise InputError(
            f"No link in {inputs.accounts[0].file} can be screened or assessed: the first "
            f"{table.note.iloc[0]}. docs/durability.md lists the columns that each step needs."
        )
    outcome.checks += _doubts(
        table, links, fits["fatigue"].details.tests if "fatigue" in fits else None
    )
    order = table.sort_values(
        ["probability", "d", "rank", "id"], ascending=[False, True, True, True]
    )
    outcome.tables["durability"] = order[[*_FIRST, *order.columns.drop(_FIRST)]]
    return outcome, partial(replace(model, options=options.quiet()).labelled_draws, links.rows)


def _chapter(fits: Mapping[str, FitRecord], years_ahead: list[int], together: Together) -> Chapter:
    return report.chapter(fits, together.tables, years_ahead)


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
