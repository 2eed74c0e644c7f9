"""A saved fit of the network, applied to pipes that it never saw.

A new pipe has its group's ageing, its cohort's vintage, and the effects of its length, attributes
and neighbourhood. It has no record of breaks, so its own effect is as unknown as any pipe's.
"""

from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import xarray as xr

from pipefit.datasets.breaks.attributes import Attributes
from pipefit.datasets.breaks.records import BreakRecords
from pipefit.datasets.errors import InputError, listing
from pipefit.fitting.breaks import anodes, parameters, stock
from pipefit.fitting.breaks.arrays.features import Attribute
from pipefit.fitting.breaks.arrays.network import summing
from pipefit.fitting.breaks.estimate import KEPT_DRAWS, NetworkDraws
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.options import Options
from pipefit.fitting.results.details import Kept
from pipefit.fitting.summary import chunks, thinned
from pipefit.models import breaks

_POISSON_SHAPE = 1e7


def with_pipe_terms(fit: NetworkFit, estimated: NetworkDraws) -> NetworkFit:
    """Keep in the fit what tells one pipe from another, for some of its draws."""
    design, listed = estimated.design, estimated.design.pipes
    assert listed is not None
    p, group = (
        estimated.values(thinned(len(estimated.draws), KEPT_DRAWS)),
        listed.each.traits.cohort_group,
    )
    when_new = parameters.ln_rate_when_new(p, design, estimated.setup.model)[:, group]
    terms = {"when_new": (("kept_draw", "cohort"), when_new + p.get("vintage", 0.0))}
    for name, dim in (("length_exponent", "one"), ("attributes", "attribute"), ("area", "area_")):
        if name in p:
            terms[name] = (("kept_draw", dim), p[name])
    if "area_sd" in p:
        terms["area_sd"] = (("kept_draw", "one"), p["area_sd"])
    tables = {
        "vintages": pd.DataFrame(
            {"group": np.array(design.groups)[group], "year": listed.cohort_year}
        ),
        "areas": pd.DataFrame({"area": listed.areas}),
    }
    settings = {"attributes": [asdict(term) for term in listed.attributes]}
    return fit.with_details(kept=fit.details.kept | Kept(settings, tables, xr.Dataset(terms)))


class NewPipes:
    """As `PipeDraws`, for these pipes. `fit` is the saved one with them as its stock."""

    neighbourhood_effect = None

    def __init__(
        self, saved: NetworkFit, attributes: Attributes, records: BreakRecords, options: Options
    ) -> None:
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
        last_year, law = saved.details.last_year, saved.details.model.ageing
        self._rng, self._kept = options.rng("new pipes"), thinned(saved.size, KEPT_DRAWS)
        self.chosen = np.arange(len(self._kept))
        self._group = pd.Index(saved.groups).get_indexer(pipes.group)
        self._age = breaks.ageing_scale(stock.reference_age(pipes, last_year), law)
        table, self._batch = stock.batches(pipes, last_year, law)
        cohorts = pipes.groupby(["group", "installed"])
        self._cohort = cohorts.ngroup().to_numpy()
        self._when_new = np.transpose([self._vintage(*key) for key in cohorts.size().index])
        self._area, self._area_effects = self._neighbourhoods()
        self.fit = self._with_stock(table, records, options.draws)

    def outlooks(
        self, places: np.ndarray, growth: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        ahead = np.pad(growth, [(0, 0), (0, 1)])  # Batch −1 is out of service.
        cv = self._of_groups("pipe_cv")
        shapes = np.where(cv > 0, cv, _POISSON_SHAPE**-0.5) ** -2
        for some_pipes in (
            places[part] for part in chunks(len(places), len(self.chosen), 1_000_000)
        ):
            shape = shapes[:, self._group[some_pipes]]
            yield (
                shape,
                shape,
                np.exp(self._ln_rate(some_pipes)) * ahead[:, self._batch[some_pipes]],
            )

    def _of_groups(self, name: str) -> np.ndarray:
        """(draw, group)"""
        saved = self.saved
        if name not in saved.draws:
            return np.zeros((len(self._kept), len(saved.groups)))
        return saved.draws[name].to_numpy().reshape(saved.size, -1)[self._kept]

    def _ln_rate(self, some_pipes: np.ndarray) -> np.ndarray:
        """(draw, pipe): its part of its batch's rate."""
        pipes, latent, group = (
            self.attributes.pipes.iloc[some_pipes],
            self.saved.details.kept.latent,
            self._group[some_pipes],
        )
        rate = (
            self._when_new[:, self._cohort[some_pipes]]
            + self._of_groups("a1")[:, group] * self._age[some_pipes]
        )
        exponent = latent["length_exponent"].to_numpy() if "length_exponent" in latent else 1.0
        rate += (
            exponent * np.log(pipes.length_km.to_numpy())
            + self._area_effects[:, self._area[some_pipes]]
        )
        for j, saved in enumerate(self.saved.details.kept.settings.get("attributes", [])):
            values = Attribute(**saved).of(pipes, self.attributes.extra.iloc[some_pipes], group)
            rate += latent["attributes"].to_numpy()[:, j, None] * values
        return rate

    def _vintage(self, group: str, year: float) -> np.ndarray:
        """ln of a new km's rate. Beyond the fitted years of laying, the vintages' walk goes on."""
        saved, i = self.saved, self.saved.groups.index(group)
        if "when_new" not in saved.details.kept.latent:
            return np.log(self._of_groups("n0")[:, i]) + self._drift(group)
        in_group = (saved.details.kept.tables["vintages"].group == group).to_numpy()
        years, rates = (
            saved.details.kept.tables["vintages"].year[in_group],
            saved.details.kept.latent["when_new"].to_numpy()[:, in_group],
        )
        weights = [np.interp(year, years, row) for row in np.eye(len(years))]
        decades = max(years.min() - year, year - years.max(), 0) / 10
        steps = Options(seed=saved.seed).rng("vintage", group).standard_normal(len(rates))
        return rates @ weights + self._of_groups("vintage_sd")[:, i] * np.sqrt(decades) * steps

    def _drift(self, group: str) -> np.ndarray:
        """A fit of yearly totals holds the level that its drift has reached only in its stock."""
        saved = self.saved
        if saved.details.stock_rate is None:
            return np.zeros(len(self._kept))
        cohorts = saved.details.cohorts[saved.details.cohorts.group == group]
        at = saved.details.last_year, saved.details.model.ageing
        plain = stock.Stock.of_cohorts(cohorts, saved.values(group), *at).rate.sum(1)
        rates = saved.details.stock_rate.to_numpy().reshape(saved.size, -1)
        return np.log(rates[:, saved.details.stock.group == group].sum(1) / plain)[self._kept]

    def _neighbourhoods(self) -> tuple[np.ndarray, np.ndarray]:
        """Each pipe's, and their effects (draw, neighbourhood). An unseen one's is drawn."""
        area, names = pd.factorize(self.attributes.pipes.neighbourhood)
        latent = self.saved.details.kept.latent
        if "area" not in latent:
            return area, np.zeros((len(self._kept), len(names)))
        seen = pd.Index(self.saved.details.kept.tables["areas"].area).get_indexer(names)
        drawn = latent["area_sd"].to_numpy() * self._rng.standard_normal(
            (len(self._kept), len(names))
        )
        return area, np.where(seen >= 0, latent["area"].to_numpy()[:, seen], drawn)

    def _with_stock(self, table: pd.DataFrame, records: BreakRecords, size: int) -> NetworkFit:
        """Each kept draw stands for several futures."""
        saved, places = self.saved, np.arange(len(self._batch))
        mean, variance, start = *np.zeros((2, len(self._kept), len(table))), 0
        for shape, _, rate in self.outlooks(places, np.ones((len(self._kept), len(table)))):
            batch = self._batch[start : (start := start + rate.shape[1])]
            to_batches = summing(batch + 1, len(table) + 1)[1:].T
            mean, variance = mean + rate @ to_batches, variance + (rate**2 / shape) @ to_batches
        turn = np.resize(self.chosen, max(size, len(self.chosen)))
        rates = self._rng.gamma(mean[turn] ** 2 / variance[turn], variance[turn] / mean[turn])
        used = np.flatnonzero(np.isin(saved.groups, records.groups))
        draws = {
            name: (("chain", "draw", "group"), self._of_groups(str(name))[None, turn][..., used])
            for name in saved.draws.data_vars
            if name != "log_prior"
        }
        return replace(
            saved, draws=xr.Dataset(draws, {"group": [saved.groups[i] for i in used]})
        ).with_details(
            yearly=records.yearly,
            cohorts=records.cohorts,
            stock=table,
            stock_rate=xr.DataArray(rates[None], dims=("chain", "draw", "batch")),
            kept=Kept(
                tables={"unrecorded": anodes.unrecorded(records, None, saved.details.model.ageing)}
            ),
            **{
                name: pd.DataFrame()
                for name in (
                    "history",
                    "fitted",
                    "unprotected",
                    "since_retrofit",
                    "ageing",
                    "residuals",
                    "least_squares",
                    "backtest",
                    "comparison",
                    "both_methods",
                )
            },
        )
