"""The attributes of each pipe that the pipe-level model uses, and which of them are missing."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.columns_of_terms import OF_TERM, UNDATED
from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import labels
from pipefit.datasets.intake.spelling import normalised

UNRECORDED = "recorded years of its material or group"
AS_READ = ("installed", "retrofitted", "length_km", "material", "diameter_mm")
"""The columns that a term gets as pipefit has read them, whatever their headers."""


@dataclass(frozen=True)
class Attributes:
    pipes: pd.DataFrame
    """The inventory's usable pipes, with material, diameter_mm and neighbourhood."""
    extra: pd.DataFrame
    """The columns that the user named, as numbers or categories."""
    unusable: pd.DataFrame
    """id, group, length_km and `missing` of selected pipes that cannot be ranked."""

    @property
    def missing(self) -> pd.Series:
        gaps = self.pipes[["material", "diameter_mm", "neighbourhood"]]
        gaps = gaps.join(self.extra.add_prefix(" "))
        gaps = (gaps.isna() | gaps.isin([labels.UNKNOWN])).loc[:, lambda frame: ~frame.all()]
        if UNDATED in self.pipes:
            gaps.insert(0, "installation date", self.pipes[UNDATED] > 0)
        text = pd.Series("", self.pipes.index, dtype="str")
        for name, lacking in gaps.items():
            text = text.mask(lacking, text + ", " + str(name).strip().removesuffix("_mm"))
        return text.str.removeprefix(", ")

    def column(self, name: str) -> pd.Series:
        """A column that the user named, as an attribute or in a term of their own."""
        if name in self.extra:
            return self.extra[name]
        return self.pipes[name if name in AS_READ else OF_TERM + name]

    def recorded_in(self, yearly: pd.DataFrame) -> "Attributes":
        """Mark as unusable the pipes of a material or group with no recorded years."""
        pipes, late = self.pipes, self.pipes.installed > yearly.year.max()
        seen = ~late & (pipes.end > yearly.year.min())
        new = late & ~seen.groupby(pipes.material).transform("any")
        new |= ~pipes.group.isin(yearly.group.unique())
        apart = pipes.loc[new & np.isinf(pipes.end), ["id", "group", "length_km"]]
        unusable = pd.concat([self.unusable, apart.assign(missing=UNRECORDED)])
        return Attributes(pipes[~new], self.extra[~new], unusable)


def read(
    stock: Inventory, group_by: list[str], names: list[str], areas: list[str], ranked: bool
) -> Attributes:
    """Read the pipes' attributes. A bad material or diameter is an error only if `ranked`."""
    table, pipes = stock.table, stock.pipes.copy()
    pipes["material"], pipes["diameter_mm"] = labels.UNKNOWN, np.nan
    try:
        if table.has("material"):
            pipes["material"] = table.labels("material")
        if table.has("diameter"):
            pipes["diameter_mm"] = table.numbers("diameter", strict=ranked)
    except InputError as error:
        if ranked:
            raise
        table.note(f"The fit does without some of the pipes' attributes. {error.message.study}")
    pipes["diameter_mm"] = pipes.diameter_mm.where(pipes.diameter_mm.between(5, 5000))
    pipes["neighbourhood"] = table.groups(areas) if areas else labels.UNKNOWN
    nowhere = "/".join([labels.UNKNOWN] * len(areas))
    pipes["neighbourhood"] = pipes.neighbourhood.replace(nowhere, labels.UNKNOWN)
    extra = pd.DataFrame({name: table.numbers_or_labels(name) for name in names}, table.index)

    length = table.lengths_km().where(lambda km: km > 0)
    undated = stock.installed.readings[0].year.isna()
    others = pd.DataFrame(
        {"id": table.ids("id"), "group": table.groups(group_by), "length_km": length}
    )
    others["missing"] = np.where(length.isna(), "length", "installation date")
    in_service = stock.abandoned.readings[0].year.isna() if stock.abandoned else True
    lacking = stock.selected & (undated | length.isna()) & others.id.notna() & in_service
    lacking &= ~stock.marked_abandoned & ~table.summing & ~table.used
    # In a fixed order, so that no result depends on the order of the file's rows.
    pipes = pipes.sort_values(["id", "start", "length_km"], key=normalised)
    return Attributes(pipes, extra.loc[pipes.index], others[lacking])


def with_columns(
    known: Attributes, stock: Inventory, columns: list[str], dates: list[str]
) -> Attributes:
    """Add the columns that users' own terms read: numbers or labels, and the years of dates."""
    table, lacking = stock.table, {*columns, *dates} - {*AS_READ}
    more = {name: table.numbers_or_labels(name) for name in columns if name in lacking}
    more |= {name: table.settled(name, lambda read: read.year) for name in dates if name in lacking}
    return replace(known, pipes=known.pipes.assign(**{OF_TERM + n: v for n, v in more.items()}))
