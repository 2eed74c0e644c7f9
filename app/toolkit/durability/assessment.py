"""Screen each link of cast iron in words, and then assess it physically."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pipefit.datasets import durability as files
from pipefit.datasets import vocabulary
from pipefit.datasets.durability import Links
from pipefit.datasets.errors import InputError, Setting
from pipefit.datasets.intake.account import Account
from pipefit.datasets.settings import paths_in
from pipefit.datasets.vocabulary import Vocabulary
from pipefit.fitting.durability import base_rank
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import FitRecord
from pipefit.forecasts.durability import physical, screen
from pipefit.reports import durability as report
from pipefit.toolkit.answer import Answer, with_index_of
from pipefit.toolkit.durability.reading import Durability, IronData

if TYPE_CHECKING:
    from pipefit.toolkit.durability.fit import DurabilityFit

_FIRST = ["id", "rank", "d1", "d2", "d", "probability"]
_TABLE_6_YEARS, _YEARS_REACH, _LARGEST_MM = (28, 36), 5, 400


def read_links(
    s: Durability, data: IronData | None, ranks: FitRecord | None
) -> tuple[Links, Account, Vocabulary]:
    """The links need the factors of the history that was read, or of a saved fit of `ranks`."""
    words, factors = vocabulary.load(s.vocabulary_file), None
    if data and data.history:
        factors = data.history[0]
    elif ranks:
        factors = base_rank.factors_of(ranks)
    links, account = files.read_links(s, words, factors)
    if len(links.words) and factors is None and links.rows.base_rank.isna().all():
        raise InputError(
            "screening needs a base rank. Add a `base_rank` column (1 to 5), or "
            + Setting(key="history_file")
            + " and `factors` to fit it.",
            place=account.file,
        )
    return links, account, words


def assess(fit: DurabilityFit, s: Durability) -> Answer:
    if s.file is None:
        raise InputError("There are no `links` to assess. Give a table of them.")
    fits, options, tables = fit._family, fit._options, {}
    ranks, fatigue = fits.get(base_rank.ANALYSIS), fits.get("fatigue")
    links, account, words = read_links(s, fit._data, ranks)
    table = links.rows[["id"]].assign(rank=pd.Series(dtype="Int64"))
    if len(links.words):
        tables["screening"] = screen.screen(links, words, ranks)
        table["rank"] = tables["screening"]["rank"]
    model = physical.Assessment(fits.get("pit_growth"), fatigue, s.scatter, options)
    table = table.join(model.assess(links.rows, s.years_ahead))
    table["referred"] = (table["rank"] <= s.refer_up_to_rank).fillna(False).astype(bool)
    if table.d.isna().all() and table["rank"].isna().all():
        raise InputError(
            f"No link in {account.file} can be screened or assessed: the first "
            f"{table.note.iloc[0]}. docs/durability.md lists the columns that each step needs."
        )
    ranked = table.sort_values(
        ["probability", "d", "rank", "id"], ascending=[False, True, True, True]
    )
    ranked = ranked[[*_FIRST, *ranked.columns.drop(_FIRST)]]
    return Answer(
        table=with_index_of(s.file, ranked, ranked.index),
        fit=fit,
        _name="assessment",
        _subject="durability",
        _tables=tables | {"durability": ranked.reset_index(drop=True)},
        _checks=_warnings(table, links, fatigue.details.tests if fatigue else None),
        _draws=partial(replace(model, options=options.quiet()).labelled_draws, links.rows),
        _chapter=partial(report.chapter, fits, years_ahead=s.years_ahead),
        _figure=partial(report.figure, ranked),
        _accounts=[account],
        _files=list(paths_in(s)),
    )


def _warnings(table: pd.DataFrame, links: Links, tests: pd.DataFrame | None) -> list[Check]:
    rows, assessed = links.rows, table.d.notna()
    young, old = _TABLE_6_YEARS if tests is None else tests.service_years.quantile([0, 1])
    extrapolated = ~rows.service_years.between(young - _YEARS_REACH, old + _YEARS_REACH)
    warnings = {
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
    found = []
    for name, (hit, text) in warnings.items():
        if count := hit.sum():
            message = f"{count:,} of {len(hit):,} links {text}."
            found.append(Check("durability", "all", name, "warn", message, count))
    return found
