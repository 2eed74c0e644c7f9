"""Work that is already decided, from a list or a file: which pipes, and in which year."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from pipefit.datasets.breaks import pipe_columns
from pipefit.datasets.breaks.inventory import PIPE_ID, Inventory
from pipefit.datasets.errors import InputError, Setting, listing
from pipefit.datasets.intake import columns, labels, numbers
from pipefit.datasets.intake.account import Account
from pipefit.datasets.intake.table import Table
from pipefit.datasets.settings import FileKeys, Settings, Values, Year

_FIELDS = {
    "year": columns.Field("work_year planned_year start_year date start_date planned_date"),
    "id": columns.Field(PIPE_ID + " pipe"),
    "saving": columns.Field("savings discount"),
    "name": columns.Field("project project_name description"),
}
_AS_A_SHARE = "is a share of the price, from 0 to 1: write 0.3 for 30%"


def _share(saving: float) -> float:
    if not 0 <= saving <= 1:
        raise ValueError(f"it {_AS_A_SHARE}")
    return saving


Saving = Annotated[float, AfterValidator(_share)]


class Work(Settings):
    year: Year
    ids: Values = []
    where: dict[str, Values] = {}
    name: Annotated[str, Field(max_length=80)] = ""

    @model_validator(mode="after")
    def _picks_pipes(self) -> Self:
        if not (self.ids or self.where) or not all(self.where.values()):
            raise ValueError("give the pipes' `ids`, or `where` with a column and its values")
        return self


class RoadWork(Work):
    saving: Saving


class RoadWorksFile(FileKeys):
    saving: Saving | None = None
    """The saving for the rows that state none."""


def _form(value: Any) -> str:
    is_list = isinstance(value, list | tuple) and all(isinstance(v, Mapping | Work) for v in value)
    return "(list)" if is_list else "(file)"


Committed = Annotated[
    Annotated[list[Work], Tag("(list)")] | Annotated[FileKeys, Tag("(file)")], Discriminator(_form)
]
RoadWorks = Annotated[
    Annotated[list[RoadWork], Tag("(list)")] | Annotated[RoadWorksFile, Tag("(file)")],
    Discriminator(_form),
]


class PlannedWorks(NamedTuple):
    pipes: pd.DataFrame
    """row (of the inventory), year, name and saving, for each pipe of each work."""
    accounts: list[Account]


def read(
    key: str, source: Sequence[Work] | FileKeys, stock: Inventory | None, years: np.ndarray
) -> PlannedWorks:
    """Read the works under a key of the plan: committed or road_works."""
    parts, accounts = [_pipes(pd.Index([], int), 0, "", 0.0)], []
    if stock and isinstance(source, FileKeys):
        table = Table(source, f"plan.{key}", _FIELDS, stock.table.headers)
        parts.append(_from_file(table, stock, years))
        accounts.append(table.account())
    elif stock and not isinstance(source, FileKeys):
        parts += [_from_list(key, work, stock, years) for work in source]
    return PlannedWorks(pd.concat(parts, ignore_index=True), accounts)


def _pipes(rows: Any, year: Any, name: Any, saving: Any) -> pd.DataFrame:
    return pd.DataFrame({"row": rows, "year": year, "name": name, "saving": saving})


def _in_service(stock: Inventory) -> pd.Index:
    return stock.pipes.index[np.isinf(stock.pipes.end)]


def _from_list(key: str, work: Work, stock: Inventory, years: np.ndarray) -> pd.DataFrame:
    def error(problem: str) -> InputError:
        which = f"'{work.name}'" if work.name else f"the work of {work.year}"
        return InputError(f"{which} {problem}", setting=Setting("plan", key))

    if work.year not in years:
        raise error(
            f"is outside the plan's years, {years[0]} to {years[-1]}. Correct its `year`, "
            "or change the plan's `start` or `years`."
        )
    table, rows = stock.table, _in_service(stock)
    if work.ids:
        rows = rows.intersection(pipe_columns.rows_of(stock, work.ids)[0])
        if absent := pipe_columns.rows_of(stock, work.ids, rows)[1]:
            raise error(
                f"matches no pipe in service with the id {listing(absent)}. Correct it, or "
                "see whether `pipefit check` sets that pipe aside."
            )
    for name, wanted in work.where.items():
        header, found = table.require(name), table.labels(name)[_in_service(stock)]
        picked, absent = labels.select(found, wanted, labels.names_materials(name + header))
        if absent:
            raise error(
                f"matches no pipe in service whose {header} is {listing(absent)}. Its "
                f"values are: {listing(found.value_counts().index)}."
            )
        rows = rows[picked[rows]]
    if rows.empty:
        raise error("matches no pipe, as none meets all of `where`. Loosen it.")
    return _pipes(rows, work.year, work.name, getattr(work, "saving", 0.0))


def _from_file(table: Table, stock: Inventory, years: np.ndarray) -> pd.DataFrame:
    """Read a file of works. Rows that do not apply are set aside from road works, else refused."""
    source = table.source
    year = table.settled("year", lambda dates: dates.year)
    table.refuse(year.isna(), "year", "is not a year. Give every row one.")
    pairs = _matched(table, stock)
    outside, unmatched = ~year.isin(years), ~table.index.to_series().isin(pairs.line)
    span, saving = f"outside the plan's years, {years[0]} to {years[-1]}", 0.0 * year
    if isinstance(source, RoadWorksFile):
        table.set_aside(outside, span, on_purpose=True)
        table.set_aside(unmatched, "it matches no pipe in service")
        table.need_rows()
        saving = _savings(table, source.saving)
    else:
        table.refuse(outside, "year", f"is {span}. Correct it, or remove it.")
        problem = f"matches no pipe in service in {stock.table.name}. Correct it, or remove it."
        table.refuse(unmatched, _keys(table, stock)[0], problem)
    pairs = pairs[table.used[pairs.line].to_numpy()]
    name = table.text("name") if table.has("name") else pd.Series("", table.index)
    of_pairs = (column[pairs.line].to_numpy() for column in (year.fillna(0), name, saving))
    return _pipes(pairs.row.to_numpy(), *of_pairs).astype({"year": int})


def _keys(table: Table, stock: Inventory) -> list[str]:
    """The columns that pick the pipes: their id, and any that the inventory has too."""
    pipe_id = stock.table.require("id")
    if table.has(pipe_id):
        return ["id" if table.source.columns.get("id") == table.header(pipe_id) else pipe_id]
    own = {table.header(name) for name in _FIELDS}
    shared = [name for name in stock.table.headers if table.header(name) not in {None, *own}]
    keys = ["id", *shared] if table.has("id") else shared
    if not keys:
        raise InputError(
            f"{table.name} has no column that picks pipes. Add their `id`, or a column of "
            f"{stock.table.name} such as the street."
        )
    return keys


def _matched(table: Table, stock: Inventory) -> pd.DataFrame:
    """The `line` of the file and the `row` of the inventory, wherever all their keys agree."""
    keys, rows = _keys(table, stock), _in_service(stock)
    table.note(f"Its rows were matched to pipes by {listing(map(table.require, keys))}.")
    lines, pipes = pd.DataFrame({"line": table.index}), pd.DataFrame({"row": rows})
    for number, name in enumerate(keys):
        if name in ("id", stock.table.require("id")):
            held = stock.pipes.id[rows]
            asked = labels.match_ids(table.ids(name).fillna(""), held)[0].fillna("")
        else:
            both = pd.concat([table.labels(name), stock.table.labels(name)[rows]])
            same = labels.unify(both, {}, labels.names_materials(name))
            asked, held = same[: len(lines)].replace(labels.UNKNOWN, ""), same[len(lines) :]
        lines[number], pipes[number] = asked.to_numpy(), held.to_numpy()
    return lines.merge(pipes)[["line", "row"]]


def _savings(table: Table, usual: float | None) -> pd.Series:
    if not table.has("saving"):
        if usual is None:
            for_all = Setting(key="road_works", value={"file": "...", "saving": 0.3})
            advice = "Add one, or state it for every row: " + for_all + "."
            raise InputError(f"{table.name} has no column `saving`.", advice=advice)
        return pd.Series(usual, table.index)
    text = table.text("saving")
    saving = numbers.parse(text.str.rstrip("% "), table.source.decimal, None, ".")
    saving = saving.mask(text.str.endswith("%"), saving / 100)
    saving = saving.mask(labels.is_unknown(text), usual)
    table.refuse(~saving.between(0, 1), "saving", f"is no saving, which {_AS_A_SHARE}.")
    return saving
