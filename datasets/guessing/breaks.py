"""Guess how a file of breaks is to be read: its columns, its groups, its jobs and its years."""

import tomllib
from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from pipefit.datasets.breaks import counts, files, job_kinds, layouts, log
from pipefit.datasets.breaks.job_kinds import JobKinds
from pipefit.datasets.breaks.records import BreakSource
from pipefit.datasets.errors import InputError
from pipefit.datasets.guessing import columns as guess
from pipefit.datasets.intake.table import Table


class BreakGuess(NamedTuple):
    columns: dict[str, str]
    group_by: str | None = None
    job_kinds: JobKinds | None = None
    years: tuple[int, int] | None = None
    notes: tuple[str, ...] = ()


def of(table: Table, joined: dict[str, str], has_inventory: bool, settled: list[str]) -> BreakGuess:
    """`joined` are the columns that lead to a pipe, and `settled` are lines of the study."""
    name = next((name for name in ("date", "year") if guess.column(table, "breaks", name)), None)
    columns = {name: header} if name and (header := guess.column(table, "breaks", name)) else {}
    columns = {} if layouts.period_columns(table) else columns
    group_by = None if has_inventory else _groups_of_a_wide_table(table, columns.get("year"))
    source = BreakSource(
        file=table.source.file,
        sheet=table.source.sheet,
        columns=joined | columns,
        group_by=[group_by] if group_by else [],
        **tomllib.loads("\n".join(settled)),
    )
    read = files.opened(source, has_inventory)
    if name == "year" and read.header("breaks") in table.headers:
        columns["breaks"] = read.require("breaks")
    if not has_inventory and files.is_by_year(read):
        if length := guess.column(table, "breaks", "length"):
            columns["length"] = length
        when = "year" if read.has("year") else "date"
        group_by = group_by or guess.grouping(read, when)
        kinds = job_kinds.find(read, [read.require(group_by)] if group_by else [])
        if kinds and kinds.header not in table.headers:
            kinds = None
        is_one_kind = kinds and kinds.is_plain and len(kinds.breaks) == 1
        return BreakGuess(columns, None if is_one_kind else group_by, kinds)
    guessed = BreakGuess(columns, group_by, job_kinds.find(read, read.unclaimed_headers))
    with suppress(InputError):  # The trial of the whole draft will say what is wrong.
        dated, column = log.read_dates(read)
        count = counts.of_rows(
            read, pd.Series(None, read.index), bool(column.readings[0].day.any())
        )
        years = log.complete_years(read, dated, column, source, count)
        notes = tuple(note for note in read.account().notes if note.startswith("The years"))
        return guessed if source.years else guessed._replace(years=years, notes=notes)
    return guessed


def _groups_of_a_wide_table(table: Table, year: str | None) -> str | None:
    if periods := layouts.period_columns(table):
        names = {
            h: table.text(h)
            for h in counts.label_columns(table)
            if h not in periods and not (layouts.names_a_period(h) or counts.names_breaks(h))
        }
        unique = (header for header, own in names.items() if own.is_unique)
        return next((h for h in unique if not layouts.are_parts_of_a_year(names[h])), None)
    if year is None or not table.text(year).is_unique or guess.column(table, "breaks", "length"):
        return None
    counted = [h for h in table.single_headers if h != year and counts.holds_counts(table, h)]
    if sum(layouts.is_material(counts.group_named(header)) for header in counted) > 1:
        return "material"
    is_of_one = any(counts.names_breaks(header) for header in counted)
    are_parts = layouts.are_parts_of_a_year(table.single_headers)
    return None if is_of_one or len(counted) < 2 or are_parts else "group"
