"""A saved fit of breaks applied to an inventory that it was not fitted to."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from pipefit.datasets.breaks import attributes, interventions, inventory
from pipefit.datasets.breaks.attributes import Attributes
from pipefit.datasets.breaks.inventory import Inventory, Wanted
from pipefit.datasets.errors import listing
from pipefit.datasets.settings import FileKeys
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.new_pipes import NewPipes
from pipefit.fitting.breaks.terms.attributes import PipeAttributes
from pipefit.fitting.breaks.terms.context import Scenario
from pipefit.fitting.breaks.terms.term import Term
from pipefit.fitting.options import Options
from pipefit.fitting.results.checks import Check
from pipefit.forecasts.breaks.pipes import PipeForecast


def read(source: FileKeys, saved: NetworkFit, group_by: list[str]) -> tuple[Inventory, Attributes]:
    """The inventory needs the columns that the fit used."""
    columns, components = saved.details.columns, saved.details.components
    group_by = group_by or columns.group_by
    named, areas = components[PipeAttributes].named, columns.neighbourhood
    works = saved.details.stated_interventions
    wanted = Wanted(
        group_by=group_by,
        columns=[*named, *(name for spec in works for name in spec.columns)],
        areas=areas,
        keep_undated=saved.details.model.keep_undated,
        read_renewals=saved.details.model.read_renewals,
    )
    stock = _without_later_kinds(inventory.read(source, wanted), saved)
    own = attributes.read(stock, group_by, named, areas, ranked=True)
    own = replace(own, pipes=own.pipes.join(interventions.of_pipes(works, stock, strict=False)[0]))
    return stock, with_columns_of(components.own, own, stock)


def with_columns_of(terms: Sequence[Term], pipes: Attributes, stock: Inventory) -> Attributes:
    columns = [name for term in terms for name in term.columns]
    dates = [name for term in terms for name in term.dates]
    return attributes.with_columns(pipes, stock, columns, dates)


def _without_later_kinds(stock: Inventory, saved: NetworkFit) -> Inventory:
    """A group first laid after the records is left out, as it was when the fit was made."""
    pipes = stock.pipes
    first_laid = pipes.groupby("group").installed.transform("min")
    later = ~pipes.group.isin(saved.groups) & (first_laid > saved.details.last_year)
    if later.all() or not later.any():
        return stock
    stock.table.set_aside(later, "the saved fit's records never saw its group")
    groups = listing(pipes.group[later].unique())
    stock.table.warn(f"{groups} was first laid after the saved fit's records, and is not forecast.")
    return replace(stock, listed=stock.listed[~later])


def table(new: NewPipes, horizon: int, scenario: Scenario, options: Options) -> pd.DataFrame:
    each = PipeForecast(new, new.fit, horizon, scenario, options).table().drop(columns="own_effect")
    return new.attributes.pipes[["id", "length_km", "group"]].join(each).reset_index(drop=True)


def warning(new: NewPipes) -> Check:
    message = (
        f"The saved fit is applied to {len(new.attributes.pipes):,} other pipes, as if they had no "
        "record of breaks and lay in the same network. To use their own breaks, fit again."
    )
    if "when_new" not in new.saved.details.kept.latent:
        message += " This fit knows only each group's age, not its vintages, lengths or diameters."
    return Check("breaks", "all", "other_pipes", "warn", message)
