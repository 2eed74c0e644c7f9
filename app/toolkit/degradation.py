"""Asbestos cement: from cores to lifetimes and each pipe's chance of failing."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from pipefit.analyses import degradation
from pipefit.analyses.degradation import Degradation
from pipefit.analyses.outcome import Outcome
from pipefit.analyses.reuse import Fitter
from pipefit.datasets.errors import InputError
from pipefit.datasets.settings import Data, FileKeys, paths_in, stated_keys, validated
from pipefit.fitting.job import Job
from pipefit.fitting.options import Method
from pipefit.fitting.results.fit import FitRecord
from pipefit.reports import degradation as report
from pipefit.toolkit import shapes
from pipefit.toolkit.answer import Answer, with_index_of
from pipefit.toolkit.breaks import BreakFit, as_costs
from pipefit.toolkit.estimator import options_of
from pipefit.toolkit.fit import Fit
from pipefit.toolkit.shapes import Amount, Names, Prices, Priors
from pipefit.toolkit.wording import for_arguments


class DegradationFit(Fit, analyses=["degradation", "erosion"]):
    """What `fit_degradation` returns: the rate of loss of strength, with any of erosion.

    Examples:
        >>> fit = fit_degradation(given={"scale": 0.41, "shape": 2.27}, original_strength_mpa=27)
        >>> list(fit.lifetimes({"diameter_mm": 300, "wall_mm": 24}).tables)
        ['lifetimes', 'lives']
    """

    def lifetimes(
        self,
        pipe: shapes.OnePipe,
        *,
        horizon: int = 500,
        lifetime_method: Literal["exact", "monte_carlo"] = "exact",
        year: int | None = None,
        next_years: int = 10,
        segment_m: float | Literal["calibrate"] | None = None,
        acceptable_rate: float | None = None,
        costs: Prices | None = None,
        breaks: BreakFit | None = None,
        material: str | None = None,
        original_strength_mpa: Amount | None = None,
    ) -> Answer:
        """The share of such pipes that fail by each age.

        Args:
            pipe: Its size and loads. With an `age`, it is also assessed over the `next_years`, as
                by `failure_probability`, which describes the other arguments.

        Returns:
            lifetimes.csv, with draws of the `probability` by group and age.
        """
        keys = {name: value for name, value in locals().items() if name in Degradation.model_fields}
        return self._assess(None, costs, breaks, keys)

    def failure_probability(
        self,
        pipes: Data,
        years: int = 10,
        *,
        pipe: shapes.OnePipe | None = None,
        horizon: int = 500,
        lifetime_method: Literal["exact", "monte_carlo"] = "exact",
        year: int | None = None,
        segment_m: float | Literal["calibrate"] | None = None,
        acceptable_rate: float | None = None,
        costs: Prices | None = None,
        breaks: BreakFit | None = None,
        material: str | None = None,
        group_by: Names | None = None,
        original_strength_mpa: Amount | None = None,
    ) -> Answer:
        """Each pipe's chance of failing soon, given that it has lasted so far.

        Arguments that are not described here are the keys of a study's `[degradation]`.

        Args:
            pipes: A table of pipes, with their sizes and ages.
            years: How many to look ahead.
            pipe: What the table does not say of them.
            costs: For each pipe's economic year of replacement.
            breaks: A fit of a log with asbestos cement in it, to set beside the cores.
            group_by: Only for a fit that was saved before format 5, as it was when it was made.
            original_strength_mpa: Only for such a fit, if it does not hold it.

        Returns:
            priorities.csv, with draws of each pipe's `probability`.
        """
        keys = {name: value for name, value in locals().items() if name in Degradation.model_fields}
        with for_arguments():
            keys |= {"pipes_file": validated(FileKeys, pipes), "next_years": years}
        return self._assess(pipes, costs, breaks, keys)

    def _assess(
        self,
        pipes: Data | None,
        costs: Prices | None,
        breaks: BreakFit | None,
        keys: dict[str, Any],
    ) -> Answer:
        with for_arguments():
            read = self._inputs or self._as_saved(keys["original_strength_mpa"])
            fitted = self._strength.details.stated | stated_keys(read.section)
            fitted.pop("pipes_file", None)
            section = validated(
                Degradation, **fitted | {n: v for n, v in keys.items() if v is not None}
            )
            if section.original_strength_mpa != read.section.original_strength_mpa:
                raise InputError("The fit rests on another `original_strength_mpa`. Leave it out.")
            prices = None if costs is None else as_costs(costs)
            if not isinstance(breaks, BreakFit | None):
                raise InputError("`breaks` is a fit of a break log, as `fit_breaks` returns it.")
            asked = degradation.with_pipes(read, section, prices, breaks._read if breaks else None)
            outcome, draws = degradation.assess(asked, self._family, self._work.options)
        outcome.inputs, figure = list(paths_in(section)), None
        table = outcome.tables["lifetimes"]
        if (listed := outcome.tables.get("priorities")) is not None:
            outcome.tables["priorities"] = listed.reset_index(drop=True)
            if pipes is not None:
                table, figure = (
                    with_index_of(pipes, listed, listed.index),
                    partial(report.likeliest, listed),
                )
        return Answer(table=table, fit=self, _outcome=outcome, _draws=draws, _figure=figure)

    @property
    def _strength(self) -> FitRecord:
        return self._family.get("degradation", self)

    def _as_saved(self, strength_mpa: Amount | None) -> degradation.Inputs:
        details = self._strength.details
        saved = details.original_strength or details.stated.get("original_strength_mpa")
        if strength_mpa is None and saved is None:
            raise InputError("An earlier pipefit saved this fit. State `original_strength_mpa`.")
        section = validated(
            Degradation,
            fit=list(self._family.values()),
            original_strength_mpa=strength_mpa or saved,
        )
        return degradation.read(section, self.interval)

    def _jobs(self) -> list[Job]:
        return degradation.jobs(self._inputs) if self._inputs else []

    def _simulated(self, rng: np.random.Generator, prior: bool) -> pd.DataFrame:
        """The strengths and the walls are in one table."""
        cores, erosion = super()._simulated(rng, prior), self.parts.get("erosion")
        if self.analysis == "degradation" and erosion and erosion.method != "given":
            table = self._inputs.cores.table
            header = table.header("degraded_depth") or table.header("thickness")
            cores[header] = erosion._simulated(rng, prior)[header]
        return cores

    @cached_property
    def _outcome(self) -> Outcome:
        return degradation.of_fits(self._inputs, self._family, self._work.options)


def fit_degradation(
    cores: Data | None = None,
    *,
    original_strength_mpa: Amount,
    family: shapes.RateFamily = "weibull",
    sampled: str | None = None,
    collection_years: tuple[int, int] | list[int] | None = None,
    group_by: Names | None = None,
    covariates: Names | None = None,
    resolution_mpa: float | None = None,
    strength_error_mpa: float | None = None,
    depth_error_mm: float | None = None,
    pipe: shapes.OnePipe | None = None,
    erosion: shapes.Erosion | None = None,
    given: Mapping[str, float] | None = None,
    pool: bool = True,
    method: Method = "bayes",
    priors: Priors | None = None,
    draws: int = 4000,
    seed: int = 0,
    interval: float = 0.9,
    check: bool = True,
    both_methods: bool = False,
) -> DegradationFit:
    """Fit the rates of loss of strength, and of wall, to cores of asbestos cement.

        strength = original strength − rate · age

    Arguments that are not described here are the keys of a study's `[degradation]`, or as for
    `fit_breaks`.

    Args:
        cores: Their ages and strengths, or their rates: a path, a frame or a `Source`.
        original_strength_mpa: When new: a number, or a 90% range.
        family: How the rate of loss varies between pipes. `erosion` has a `family` of its own.
        sampled: "unselected", "in_service", "at_failure", or the column that says which.
        pipe: The cored pipes' size and loads, where the table does not give them.

    Returns:
        A `DegradationFit`, which gives lifetimes and chances of failing.

    Examples:
        >>> import pandas as pd
        >>> cores = pd.DataFrame({"rate": [0.12, 0.2, 0.25, 0.3, 0.38, 0.45, 0.6]})
        >>> fit_degradation(cores, original_strength_mpa=27, method="ml").groups
        ['all']
    """
    keys = {name: value for name, value in locals().items() if name in Degradation.model_fields}
    with for_arguments():
        options = options_of(method, interval, seed, draws, check, both_methods)
        read = degradation.read(validated(Degradation, cores, **keys), interval)
        return DegradationFit._made(degradation.jobs(read), read, Fitter(options))
