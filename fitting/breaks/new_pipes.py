"""A saved fit of breaks, applied to pipes that it never saw.

Each component says what its unknowns are for these pipes, and the model's own log rate does the
rest. A new pipe has no record of breaks, so its frailty keeps its prior.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pipefit.datasets.breaks.attributes import Attributes
from pipefit.datasets.breaks.records import cohorts_of, unrecorded
from pipefit.datasets.errors import InputError, listing
from pipefit.fitting.breaks.arrays.batches import batches, reference_age
from pipefit.fitting.breaks.arrays.network import Traits, distinct, summing
from pipefit.fitting.breaks.estimate import KEPT_DRAWS
from pipefit.fitting.breaks.fit import BreakDetails, NetworkFit
from pipefit.fitting.breaks.layout import pipe_columns
from pipefit.fitting.breaks.log_rate import LogRate
from pipefit.fitting.breaks.pipes import Outlook
from pipefit.fitting.breaks.stock import Stock
from pipefit.fitting.breaks.terms import frailty, user_record
from pipefit.fitting.breaks.terms.ageing import Ageing
from pipefit.fitting.breaks.terms.component import PipeComponent
from pipefit.fitting.breaks.terms.context import UnseenPipes
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.options import Options
from pipefit.fitting.results.fit import LOG_PRIOR
from pipefit.fitting.summary import chunks, thinned

_OF_THE_MODEL = (
    *("model", "hotspot", "last_year", "per_km", "aged", "by_pipe", "baseline", "covariates"),
    *("thin", "evidence", "stated_interventions", "own_terms", "terms_in_hand", "columns"),
)
"""The details that still hold for other pipes."""


class NewPipes:
    """As `PipeDraws`, for these pipes. `fit` is the saved one with them as its stock."""

    neighbourhood_effect = None

    def __init__(self, saved: NetworkFit, attributes: Attributes, options: Options) -> None:
        pipes, self.attributes, self.saved = attributes.pipes, attributes, saved
        if unknown := sorted(set(pipes.group) - set(saved.groups)):
            raise InputError(
                f"The saved fit has no group {listing(unknown)}. Its groups are "
                f"{listing(saved.groups)}: set `group_by` to match, or leave those pipes out."
            )
        if not (saved.details.per_km and saved.details.aged):
            raise InputError(
                "The saved fit knows no lengths or no ages, so it cannot speak of pipes."
            )
        components, last_year = saved.details.components, saved.details.last_year
        for term in components.own:
            user_record.check_on(term, pipes, last_year)
        self._rng, self._kept = options.rng("new pipes"), thinned(saved.size, KEPT_DRAWS)
        self.chosen = np.arange(len(self._kept))
        self._draws = {
            str(name): drawn.to_numpy().reshape(saved.size, -1)[self._kept]
            for name, drawn in saved.draws.data_vars.items()
            if name != LOG_PRIOR
        }
        self._shapes = frailty.pipe_cv(self._draws) ** -2

        group = pd.Index(saved.groups).get_indexer(pipes.group)
        cohorts = pipes[["group", "installed"]].assign(age=reference_age(pipes, last_year))
        cohort, first = distinct(cohorts)
        place, neighbourhoods = pd.factorize(pipes.neighbourhood)
        self._traits = Traits(
            cohort=cohort,
            cohort_group=group[first],
            neighbourhood=place,
            columns=pipe_columns(pipes, attributes.extra, components),
        )
        self._ln_ageing = self._ageing_of(cohorts.iloc[first])
        self._rate, self._values = self._log_rate(cohorts.iloc[first], neighbourhoods)
        table, self.batch = batches(pipes, last_year, components.dates)
        self.fit = self._with_stock(table, options.draws)

    def _log_rate(self, cohorts: pd.DataFrame, neighbourhoods: pd.Index) -> tuple[LogRate, Values]:
        """The components that tell pipes apart, and their unknowns for these pipes."""
        saved, attributes = self.saved, self.attributes
        of_kind = np.unique(self._traits.columns["kind"], return_index=True)[1]
        unseen = UnseenPipes(
            kinds=attributes.pipes.iloc[of_kind],
            kind_extra=attributes.extra.iloc[of_kind],
            kind_group=self._traits.group[of_kind],
            cohorts=cohorts,
            neighbourhoods=neighbourhoods,
            groups=saved.groups,
            draws=self._draws,
            kept=saved.details.kept,
            ln_rate_when_new=self._ln_rate_when_new,
            rng=self._rng,
            fit_seed=saved.seed,
        )
        components = [copy(each) for each in saved.details.components.all(PipeComponent)]
        dims, values = {}, {}
        for component in components:
            for name, labelled in component.for_new_pipes(unseen).items():
                dims[name], values[name] = labelled
        return LogRate(components, dims), values

    def _ageing_of(self, cohorts: pd.DataFrame) -> np.ndarray:
        """(draw, cohort): the log of its rate at the end of the records, over that when new."""
        ageing, ages = self.saved.details.components[Ageing], cohorts.age.to_numpy()
        ln_ratio = np.zeros((len(self._kept), len(cohorts)))
        for i in np.unique(self._traits.cohort_group):
            in_group = self._traits.cohort_group == i
            draws = {name: values[:, i] for name, values in self._draws.items()}
            ln_ratio[:, in_group] = ageing.since_new(draws, ages[in_group])
        return ln_ratio

    def outlooks(self, places: np.ndarray, growth: np.ndarray) -> Iterator[Outlook]:
        ahead = np.pad(growth, [(0, 0), (0, 1)])  # Batch −1 is out of service.
        for part in chunks(len(places), len(self.chosen), 1_000_000):
            traits = self._traits.take(places[part])
            shape = self._shapes[:, traits.group]
            fixed = self._rate.of_pipes(self._values, traits) + self._ln_ageing[:, traits.cohort]
            yield shape, shape, np.exp(fixed) * ahead[:, self.batch[places[part]]]

    def _ln_rate_when_new(self, group: str) -> np.ndarray:
        """A fit of yearly totals holds the level that its drift has reached only in its stock."""
        saved, details, draws = self.saved, self.saved.details, self.saved.values(group)
        if details.stock_rate is None:
            return np.log(draws["n0"])[self._kept]
        cohorts = details.records.of(group).cohorts
        plain = Stock.of_cohorts(cohorts, draws, details.last_year, details.components).rate.sum(1)
        rates = details.stock_rate.to_numpy().reshape(saved.size, -1)
        at_last_level = rates[:, details.stock.group == group].sum(1)
        return np.log(draws["n0"] * at_last_level / plain)[self._kept]

    def _with_stock(self, table: pd.DataFrame, size: int) -> NetworkFit:
        """Each kept draw is used for several replicates."""
        saved, places = self.saved, np.arange(len(self.batch))
        mean, variance = np.zeros((2, len(self._kept), len(table)))
        start = 0
        for shape, _, rate in self.outlooks(places, np.ones((len(self._kept), len(table)))):
            batch = self.batch[start : start + rate.shape[1]]
            start += len(batch)
            to_batches = summing(batch, len(table)).T
            mean, variance = mean + rate @ to_batches, variance + (rate**2 / shape) @ to_batches
        turn = np.resize(self.chosen, max(size, len(self.chosen)))
        rates = self._rng.gamma(mean[turn] ** 2 / variance[turn], variance[turn] / mean[turn])
        records = unrecorded(cohorts_of(self.attributes.pipes))
        used = np.flatnonzero(np.isin(saved.groups, records.groups))
        draws = {
            n: (("chain", "draw", "group"), v[None, turn][..., used])
            for n, v in self._draws.items()
        }
        details = BreakDetails(
            **{name: getattr(saved.details, name) for name in _OF_THE_MODEL},
            yearly=records.yearly,
            cohorts=records.cohorts,
            stock=table,
            stock_rate=xr.DataArray(rates[None], dims=("chain", "draw", "batch")),
        )
        groups = {"group": [saved.groups[i] for i in used]}
        return replace(saved, draws=xr.Dataset(draws, groups), details=details)
