"""Guess how a file of breaks is to be read: its columns, its groups, its jobs and its years."""

import tomllib
from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from pipefit.datasets.breaks import counts, files, job_kinds, layouts, lengths, log, seasons
from pipefit.datasets.breaks.job_kinds import JobKinds
from pipefit.datasets.breaks.records import BreakSource
from pipefit.datasets.errors import InputError
from pipefit.datasets.guessing import columns as guess
from pipefit.datasets.intake.columns import recognise
from pipefit.datasets.intake.table import Table


class BreakGuess(NamedTuple):
    columns: dict[str, str]
    group_by: str | None = None
    job_kinds: JobKinds | None = None
    years: tuple[int, int] | None = None
    notes: tuple[str, ...] = ()
    has_lengths: bool = False
    groups: tuple[str, ...] = ()


def of(table: Table, joined: dict[str, str], has_inventory: bool, settled: list[str]) -> BreakGuess:
    """Guess the keys. `joined` are the columns that find a pipe; `settled` are lines of TOML."""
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
    try:
        read = _opened(source, has_inventory)
    except InputError:  # The trial of the whole draft will say what is wrong.
        return BreakGuess(columns, group_by)
    if name == "year" and read.header("breaks") in table.headers:
        columns["breaks"] = read.require("breaks")
    are_totals = not (has_inventory or read.has("pipe")) and read.has("breaks")
    if are_totals and not read.is_supplied("length") and (length := _length(table, read)):
        columns["length"] = length
    has_lengths = has_inventory or "length" in columns or read.is_supplied("length")
    notes = tuple(note for note in table.account().notes if "fill_down" in note)
    if not has_inventory and files.is_by_year(read):
        group_by = group_by or counts.grouping(read, "year" if read.has("year") else "date")
        kinds = job_kinds.find(read, [read.require(group_by)] if group_by else [])
        if kinds and kinds.header not in table.headers:
            kinds = None
        is_one_kind = kinds and kinds.is_plain and len(kinds.breaks) == 1
        group_by = None if is_one_kind else group_by
        groups = read.groups([group_by])[read.used].unique() if group_by else []
        return BreakGuess(columns, group_by, kinds, None, notes, has_lengths, tuple(groups))
    kinds = job_kinds.find(read, read.unclaimed_headers)
    guessed = BreakGuess(columns, group_by, kinds, None, notes, has_lengths)
    with suppress(InputError):  # The trial of the whole draft will say what is wrong.
        dated, column = log.read_dates(read)
        has_days = bool(column.readings[0].day.any())
        count = counts.of_rows(read, pd.Series(None, read.index), has_days)
        years = log.complete_years(read, dated, column, source, count)
        notes += tuple(note for note in read.account().notes if note.startswith("The years"))
        return guessed if source.years else guessed._replace(years=years, notes=notes)
    return guessed


def _opened(source: BreakSource, has_inventory: bool) -> Table:
    try:
        return files.opened(source, has_inventory)
    except counts.UnnamedCountsError as error:
        if not error.likeliest:
            raise
        columns = source.columns | {"breaks": error.likeliest}
        return files.opened(source.model_copy(update={"columns": columns}), has_inventory)


def _length(table: Table, read: Table) -> str | None:
    """The column of the network's length. In a table by month it must have a known header."""
    if files.is_by_year(read):
        found = guess.column(table, "breaks", "length")
        return None if read.is_supplied("breaks") and len(lengths.of_groups(table)) > 1 else found
    return next(iter(recognise("length", files.FIELDS["length"], table.single_headers)), None)


def _groups_of_a_wide_table(table: Table, year: str | None) -> str | None:
    if periods := layouts.period_columns(table):
        names = {
            h: table.text(h)
            for h in counts.label_columns(table)
            if h not in periods and not (layouts.names_a_period(h) or counts.names_breaks(h))
        }
        unique = (header for header, own in names.items() if own.is_unique)
        return next(
            (h for h in unique if h != seasons.column(table) and not seasons.among(names[h])), None
        )
    measured = lengths.of_groups(table)
    has_one_length = guess.column(table, "breaks", "length") and len(measured) < 2
    if year is None or not table.text(year).is_unique or has_one_length:
        return None
    others = [header for header in table.single_headers if header not in (year, *measured)]
    counted = [header for header in others if counts.holds_counts(table, header)]
    if sum(layouts.is_material(counts.group_named(header)) for header in counted) > 1:
        return "material"
    named = {*map(counts.group_named, counted)}
    if len(measured) > 1 and all(group in named for group, _ in measured.values()):
        return "group"
    is_of_one = any(counts.names_breaks(h) or counts.names_jobs(h) for h in counted)
    are_parts = seasons.among(table.single_headers)
    return None if is_of_one or len(counted) < 2 or are_parts else "group"
