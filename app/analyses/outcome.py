"""What a fit or an answer contributes to a report. It holds no closure, so it can be pickled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pipefit.datasets.intake.account import Account
from pipefit.datasets.intake.raw import Shapes
from pipefit.fitting.results import checks
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import FitRecord
from pipefit.forecasts import materiality
from pipefit.reports.content import Chapter, PipeView, Tables


class Together(NamedTuple):
    """All that one report holds, since a chapter may speak of the others."""

    tables: Tables
    outcomes: Mapping[str, "Outcome"]


@dataclass(kw_only=True, eq=False)
class Outcome:
    name: str
    """A report has one outcome of each name."""
    subject: str
    """The analysis to which its files' doubts are put down."""
    fits: Sequence[FitRecord] = ()
    accounts: Sequence[Account] = ()
    inputs: Sequence[Path] = ()
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    """Beyond those that the fits hold."""
    chapter: Callable[[Together], Chapter] | None = None
    view: PipeView | None = None
    layers: dict[str, Shapes] = field(default_factory=dict)
    """For some of its tables, each row's line on the map."""
    graded_pipes: pd.DataFrame | None = None
    """Of a plan. These columns join any other answer's table of pipes."""
    currency: str | None = None

    def keep_doubts(self, found: Mapping[str, Sequence[Check]]) -> None:
        """Put what was `found` of each fit's records into that fit, so that it is saved with it.

        A fit whose records are not at hand is not in `found`, and brings the doubts that it kept.
        """
        for fit in self.fits:
            if fit.analysis not in found and len(fit.details.doubts):
                known = {check.message for check in self.checks}
                kept = checks.from_table(fit.details.doubts)
                self.checks += [check for check in kept if check.message not in known]
        self.fits = [
            _with_doubts(fit, found[fit.analysis]) if fit.analysis in found else fit
            for fit in self.fits
        ]


def _with_doubts(fit: FitRecord, found: Sequence[Check]) -> FitRecord:
    return fit.with_details(doubts=checks.table(found) if found else pd.DataFrame())


def accounts_of(outcomes: Sequence[Outcome]) -> list[Account]:
    """One for each table that was read. A later reading of it may have more to say."""
    every = (account for outcome in outcomes for account in outcome.accounts)
    return list({(account.file, account.section): account for account in every}.values())


def tables_of(outcomes: Sequence[Outcome]) -> dict[str, pd.DataFrame]:
    """Tables of one name are stacked. Of the tables of pipes, the last stands."""
    tables: dict[str, pd.DataFrame] = {}
    for name, table in (pair for outcome in outcomes for pair in outcome.tables.items()):
        is_new = name not in tables or name == "pipes" or tables[name].equals(table)
        tables[name] = table if is_new else pd.concat([tables[name], table], ignore_index=True)
    return tables


def with_grades(
    tables: dict[str, pd.DataFrame], outcomes: Sequence[Outcome]
) -> dict[str, pd.DataFrame]:
    """The table of pipes with a plan's columns. An id may have several rows."""

    def numbered(pipes: pd.DataFrame) -> pd.DataFrame:
        return pipes.assign(nth=pipes.groupby(["id", "length_km"], dropna=False).cumcount())

    for grades in (o.graded_pipes for o in outcomes if o.graded_pipes is not None):
        if "pipes" in tables and len(
            new := grades.columns.difference(tables["pipes"].columns, sort=False)
        ):
            keys = ["id", "length_km", "nth"]
            both = numbered(tables["pipes"]).merge(numbered(grades)[[*keys, *new]], "left", keys)
            tables = tables | {"pipes": both.drop(columns="nth")}
    return tables


def layers_of(outcomes: Sequence[Outcome]) -> dict[str, Shapes]:
    """Each goes with the table of its name that `tables_of` keeps."""
    layers = {name: outcome.layers.get(name) for outcome in outcomes for name in outcome.tables}
    return {name: shapes for name, shapes in sorted(layers.items(), reverse=True) if shapes}


def weighed_checks(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """Subject by subject: the files' doubts, the fits' checks, and the answers'."""
    found: list[Check] = []
    for subject in dict.fromkeys(outcome.subject for outcome in outcomes):
        own = [outcome for outcome in outcomes if outcome.subject == subject]
        of_fits = [
            c for outcome in own for fit in outcome.fits for c in checks.from_table(fit.checks)
        ]
        kept_in_fit = {check.message for check in of_fits}
        for account in accounts_of(own):
            found += [
                c for c in checks.of_account(subject, account) if c.message not in kept_in_fit
            ]
        found += of_fits + [check for outcome in own for check in outcome.checks]
    fits = {fit.analysis: fit for outcome in outcomes for fit in outcome.fits}
    return materiality.with_weights(checks.table(found), tables_of(outcomes), fits)
