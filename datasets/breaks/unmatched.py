"""Breaks that match no usable pipe of the inventory. They are breaks all the same."""

import numpy as np
import pandas as pd

from pipefit.datasets.breaks import log
from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import labels
from pipefit.datasets.intake.columns import Field
from pipefit.datasets.intake.dates import Dates
from pipefit.datasets.intake.table import Table

UNLINKED, UNLISTED, REPLACED = "unlinked", "gone or mistyped", "gone"
UNUSABLE, UNSELECTED = "on an unusable pipe", "unselected"
FIELDS = {
    "material": Field("pipe_material asset_material"),
    "installed": Field(
        "asset_year_installed year_installed install_year installation_year year_laid "
        "installation_date install_date date_installed"
    ),
}
"""What a log may say of the pipe that broke."""
_KINDS = {
    log.NO_ID: UNLINKED,
    log.SEVERAL: UNLINKED,
    log.AFTER_ABANDONMENT: UNLINKED,
    log.NOT_LISTED: UNLISTED,
    log.BEFORE_INSTALLATION: REPLACED,
    log.UNUSABLE_PIPE: UNUSABLE,
    log.NOT_KEPT: UNSELECTED,
}
_PLACEHOLDER = 3
"""An unknown id with this many times the worst listed pipe's breaks is a placeholder."""


def read(
    table: Table,
    dates: Dates,
    pipe: pd.Series,
    stock: Inventory,
    years: np.ndarray,
    count: pd.Series,
) -> pd.DataFrame:
    """The unmatched breaks: year, time, kind, id, material, installed, replaced and length_km.

    `pipe` is each row's match in the inventory, and `count` its breaks. Breaks after `years` are
    included, as they show how long a pipe lasted.
    """
    kind = table.reasons.map(_KINDS).dropna()
    ids = table.ids("pipe")[kind.index]
    rows = pd.DataFrame({"kind": kind, "id": labels.loose_ids(ids)})
    rows = rows.assign(year=dates.year, stamp=dates.stamp, day=dates.day)
    per_id = rows.id.map(rows.id[rows.kind == UNLISTED].value_counts())
    rows.loc[per_id > _PLACEHOLDER * (pipe.value_counts().max() + 1), "kind"] = UNLINKED
    repeats = rows.duplicated(["id", "stamp"]) & (rows.kind != UNLINKED) & (rows.day > 0)
    rows = rows[~repeats & (rows.year >= years[0])]
    rows = _share_of_selection(rows, int((pipe.notna() & (dates.year >= years[0])).sum()))
    table.counted_as = rows.kind[rows.year.isin(years)]

    listed = stock.listed.sort_values(["start", "length_km"]).drop_duplicates("id").set_index("id")
    reused = ids[rows.index[rows.kind == REPLACED]]
    successor = labels.match_ids(reused, stock.listed.id)[0]
    rows["replaced"] = successor.map(listed.start).astype(float)
    rows["length_km"] = successor.map(listed.length_km).astype(float)
    said = _said_of_pipe(table).reindex(rows.index)
    # Under a reused id the log may describe the new pipe, and no pipe breaks before it is laid.
    is_older = said.installed < np.floor(rows.replaced)
    of_old_pipe = ~(said.installed > rows.year) & (is_older | rows.replaced.isna())
    rows = rows.join(said[of_old_pipe]).drop(columns=["stamp", "day"]).astype({"year": int})
    rows = rows.loc[rows.index.repeat(count[rows.index])]
    rows["time"] = log.times(dates, rows.id)
    order = ["id", "year", "kind", "installed", "material", "time"]
    return rows.sort_values(order, ignore_index=True)


def _share_of_selection(rows: pd.DataFrame, selected: int) -> pd.DataFrame:
    """Thin the unmatched breaks to the share of the matched ones that `keep` selects."""
    share = selected / max(selected + int((rows.kind == UNSELECTED).sum()), 1)
    anywhere = rows[rows.kind.isin([UNLINKED, UNLISTED])].sort_values(["stamp", "id"])
    unit = anywhere.id.where(anywhere.kind == UNLISTED, "row " + anywhere.index.astype(str))
    number = pd.factorize(unit)[0]
    passed_over = np.round((number + 1) * share) == np.round(number * share)
    return rows[rows.kind != UNSELECTED].drop(anywhere.index[passed_over])


def _said_of_pipe(table: Table) -> pd.DataFrame:
    said = pd.DataFrame(
        {"material": pd.Series(index=table.index, dtype="str"), "installed": np.nan}
    )
    try:
        if table.has("material"):
            said["material"] = table.labels("material").replace(labels.UNKNOWN, np.nan)
        if table.has("installed"):
            laid = table.dates("installed", strict=False).readings[0]
            said["installed"] = laid.year
            if unreadable := int(laid.unreadable.sum()):
                table.note(f"{unreadable:,} years of laying in the log are unreadable, and unused.")
    except InputError as error:  # Nothing depends on these columns, so they refuse no study.
        table.note(f"What the log says of each pipe was not used. {error.message.study}")
    return said
