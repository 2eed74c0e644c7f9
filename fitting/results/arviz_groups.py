"""The groups that ArviZ reads beside the posterior, kept to a sensible size."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pipefit.fitting.inference.covariates import storable
from pipefit.fitting.inference.hierarchy import Draws, Hierarchy
from pipefit.fitting.summary import bounds, chunks

Groups = Mapping[str, xr.Dataset]
MakeGroups = Callable[[bool], Groups]
"""Makes the groups other than the posterior. It is told whether to keep the draws `whole`."""
_OfDraws = Callable[[np.ndarray], np.ndarray]
LOG_PRIOR = "log_prior"
FREE = "free_variables"
"""The PyMC model's own. They join the posterior."""
PRIOR_DRAWS, MOST_OBSERVATIONS = 500, 1000
_FEWEST_DRAWS, _CELLS, _WHOLE_CELLS = 800, 120_000, 100_000_000
_OF_THE_POSTERIOR = ("posterior", LOG_PRIOR, "sample_stats")
_OF_NO_DRAW = ("observed_data", "prior", "prior_predictive")


@dataclass(frozen=True)
class Layout:
    """The draws and the observations that all the groups share."""

    shape: tuple[int, int]
    """The fit's (chain, draw)."""
    kept: int
    """The first so many draws of each chain. Unlike spaced ones, they still show how it moved."""
    to_blocks: sparse.csr_array
    rows: np.ndarray
    """For each observation, the row whose record and replicates it shows."""
    labels: np.ndarray

    @classmethod
    def of(
        cls, shape: tuple[int, ...], weight: np.ndarray, whole: bool, labels: pd.Index | None = None
    ) -> "Layout":
        """`whole` keeps all the draws that time allows, where a file keeps what its size allows.

        `labels` name the rows. By default they are numbered from 0.
        """
        to_blocks, (chains, length) = blocks(weight), shape
        # A block shows one of its members, at random. Leaving the block out leaves that out too.
        members = to_blocks.tocoo()
        order = np.argsort(np.random.default_rng(0).exponential(size=members.nnz) / members.data)
        rows = members.row[order][np.unique(members.col[order], return_index=True)[1]]
        names = rows if labels is None else np.asarray(labels[rows])
        if members.nnz > len(rows) or len(rows) > len(weight):
            names = np.array([f"{i}: row {name}" for i, name in enumerate(names)])
        draws = max(_CELLS // len(rows), _FEWEST_DRAWS)
        if whole:
            draws = max(draws, _WHOLE_CELLS // len(weight))
        kept = min(draws // chains, length)
        return cls((chains, length), kept, to_blocks, rows, names)

    def of_records(
        self,
        name: str,
        seen: np.ndarray,
        of_rows: _OfDraws,
        replicated: _OfDraws,
        from_priors: np.ndarray,
        described: pd.DataFrame,
        width: int = 0,
    ) -> dict[str, xr.Dataset]:
        """log_likelihood, observed_data, posterior_predictive and prior_predictive.

        From the numbers of some draws, `of_rows` gives the log-likelihood (draw, row) of every row,
        and `replicated` gives (draw, observation). It, `seen`, `from_priors` (chain, draw,
        observation) and the columns of `described`, which become coordinates, are of `self.rows`.
        `width` is the numbers that a draw takes to work out, if that is more than the rows.
        """
        chains, length = self.shape
        chosen = (np.arange(chains)[:, None] * length + np.arange(self.kept)).ravel()
        parts = chunks(len(chosen), max(width, self.to_blocks.shape[0]), 500_000)
        about: dict[str, Any] = {"observation": self.labels}
        for column, values in described.items():
            if column not in ("chain", "draw", "observation", name):
                kind = None if values.dtype.kind in "iuf" else object
                about[storable(str(column))] = ("observation", values.to_numpy(kind))

        def labelled(values: np.ndarray) -> xr.Dataset:
            coords = {"chain": range(len(values)), "draw": range(values.shape[1]), **about}
            values = np.clip(values, -1e38, 1e38).astype(np.float32)
            return xr.Dataset({name: (["chain", "draw", "observation"], values)}, coords)

        def over_draws(compute: _OfDraws) -> xr.Dataset:
            values = np.vstack([compute(chosen[part]) for part in parts])
            return labelled(values.reshape(chains, self.kept, -1))

        return {
            "log_likelihood": over_draws(lambda some: of_rows(some) @ self.to_blocks),
            "observed_data": xr.Dataset(
                {name: ("observation", np.asarray(seen, np.float32))}, about
            ),
            "posterior_predictive": over_draws(replicated),
            "prior_predictive": labelled(from_priors),
        }


def of_sampler(hierarchy: Hierarchy, draws: Draws | None) -> dict[str, xr.Dataset]:
    """sample_stats, and log_prior up to a constant, on the unbounded scale.

    Each prior that was assumed counts once. What groups lend each other is data, and is left out.
    """
    if draws is None:
        return {}
    scales = zip(hierarchy.scales.items(), draws.ln_scales.T, strict=True)
    terms = {n: prior.log_density(ln_scale) for (n, prior), ln_scale in scales if not prior.fixed}
    for effect in hierarchy.effects:
        values = draws.coefficients[:, hierarchy.places[effect.name]]
        if effect.shaped and not effect.shaped.fixed:
            terms[effect.name] = effect.shaped.log_density(values).sum(1)
        elif not (effect.shaped or isinstance(effect.sd, str)):
            terms[effect.name] = -0.5 * (((values - effect.mean) / effect.sd) ** 2).sum(1)
    coords = {"chain": range(draws.chains), "draw": range(len(draws) // draws.chains)}
    variables = {n: (list(coords), term.reshape(draws.chains, -1)) for n, term in terms.items()}
    groups = {LOG_PRIOR: xr.Dataset(variables, coords), "sample_stats": draws.statistics}
    return {name: group for name, group in groups.items() if group}


def with_posterior(draws: xr.Dataset, others: Groups) -> dict[str, xr.Dataset]:
    """Every group, on the draws of the log-likelihood."""
    groups = {"posterior": draws, **others}
    if (free := groups.pop(FREE, None)) is not None:
        groups["posterior"] = draws.isel(draw=free["draw"].to_numpy()).assign(free.data_vars)
    # Several groups would each count a prior that they share.
    if LOG_PRIOR in draws and draws.sizes.get("group") == 1:
        groups.setdefault(LOG_PRIOR, draws[[LOG_PRIOR]].squeeze("group", drop=True))
    if "log_likelihood" in groups:
        kept = groups["log_likelihood"]["draw"].to_numpy()
        for name in (name for name in _OF_THE_POSTERIOR if name in groups):
            if groups[name].sizes.get("draw", 0) > len(kept):
                groups[name] = groups[name].isel(draw=kept)
    return groups


def as_saved(groups: Groups, whole: bool) -> Groups:
    return groups


def in_turn(central: MakeGroups, strata: Sequence[MakeGroups], whole: bool) -> Groups:
    """For a fit that takes its draws from `strata` in turn. The records are `central`'s."""
    groups, others = dict(central(whole)), [stratum(whole) for stratum in strata]
    for name in [name for name in groups if name not in _OF_NO_DRAW]:
        sizes = groups.pop(name).sizes
        if all(other[name].sizes == sizes for other in others):  # Unless one left a group out.
            turn = xr.DataArray(np.arange(sizes["draw"]) % len(others), dims="draw")
            groups[name] = others[0][name]
            for i, other in enumerate(others):
                groups[name] = other[name].where(turn == i, groups[name])
    return groups


def blocks(weight: np.ndarray) -> sparse.csr_array:
    """(row, observation): a row of weight w is w observations, and many are dealt into blocks.

    Leaving out a block stands for leaving out one observation, as far as comparing models goes.
    """
    pieces = np.clip(np.ceil(weight), 1, MOST_OBSERVATIONS).astype(int)
    row = np.repeat(np.arange(len(weight)), pieces)
    places = row, np.arange(len(row)) % MOST_OBSERVATIONS
    return sparse.csr_array(((weight / pieces)[row], places))


def prior_prediction(
    analysis: str, quantity: str, seen: float, draws: np.ndarray, interval: float
) -> pd.DataFrame:
    """A row of the table in `pipefit check`."""
    lower, upper = bounds(draws, interval, whole=True)
    row = {"analysis": analysis, "quantity": quantity, "observed": float(seen)}
    return pd.DataFrame([row | {"median": np.median(draws), "lower": lower, "upper": upper}])
