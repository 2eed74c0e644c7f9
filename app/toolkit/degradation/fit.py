"""`fit_degradation`, and the `DegradationFit` that it returns."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError
from pipefit.datasets.settings import Data, FileKeys, validated
from pipefit.fitting.censored import plotting
from pipefit.fitting.censored.estimate import from_given
from pipefit.fitting.degradation import FAMILIES
from pipefit.fitting.options import Method
from pipefit.fitting.storage import migrations
from pipefit.models.distributions import WEIBULL
from pipefit.reports.degradation import Facts
from pipefit.toolkit import reuse, saved, shapes
from pipefit.toolkit.answer import Answer
from pipefit.toolkit.breaks.fit import BreakFit, as_costs
from pipefit.toolkit.calls import public_call
from pipefit.toolkit.degradation import lifetimes, reading
from pipefit.toolkit.degradation.settings import Assessment, Degradation
from pipefit.toolkit.estimator import options_of
from pipefit.toolkit.fit import Fit
from pipefit.toolkit.shapes import Amount, Names, Prices, Priors


class DegradationFit(Fit, analyses=reading.ANALYSES, subject="degradation"):
    """What `fit_degradation` returns: the rate of loss of strength, with any of erosion.

    Examples:
        >>> fit = fit_degradation(given={"scale": 0.41, "shape": 2.27}, original_strength_mpa=27)
        >>> list(fit.lifetimes({"diameter_mm": 300, "wall_mm": 24}).tables)
        ['lifetimes', 'lives']
    """

    @public_call()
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
        return self._assess(
            costs,
            breaks,
            pipe=pipe,
            horizon=horizon,
            lifetime_method=lifetime_method,
            year=year,
            next_years=next_years,
            segment_m=segment_m,
            acceptable_rate=acceptable_rate,
            material=material,
            original_strength_mpa=original_strength_mpa,
        )

    @public_call()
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
            group_by: Only for a saved fit that does not keep it, as it was when it was made.
            original_strength_mpa: Only for such a fit, if it does not hold it.

        Returns:
            priorities.csv, with draws of each pipe's `probability`.
        """
        return self._assess(
            costs,
            breaks,
            pipes_file=validated(FileKeys, pipes),
            next_years=years,
            pipe=pipe,
            horizon=horizon,
            lifetime_method=lifetime_method,
            year=year,
            segment_m=segment_m,
            acceptable_rate=acceptable_rate,
            material=material,
            group_by=group_by,
            original_strength_mpa=original_strength_mpa,
        )

    def _assess(self, costs: Prices | None, breaks: BreakFit | None, **keys: Any) -> Answer:
        """A key that is None takes the value that the fit has kept."""
        if (strength := self._family.get("degradation")) is None:
            raise InputError("This fit holds erosion alone. Fit the cores' strengths too.")
        kept = dict(strength.details.stated)
        fitted_from = strength.details.original_strength or kept.get("original_strength_mpa")
        if not (fitted_from or keys["original_strength_mpa"]):
            raise InputError("An earlier pipefit saved this fit. State `original_strength_mpa`.")
        kept["original_strength_mpa"] = fitted_from
        asked = validated(Assessment, **kept | {n: v for n, v in keys.items() if v is not None})
        if strength.method == "given":  # Stated rates are for all pipes, of any strength.
            asked = asked.model_copy(update={"group_by": []})
        else:
            reading.refuse_another_strength(fitted_from, asked.original_strength_mpa)
        prices = None if costs is None else as_costs(costs)
        if not isinstance(breaks, BreakFit | None):
            raise InputError("`breaks` is a fit of a break log, as `fit_breaks` returns it.")
        return lifetimes.assess(self, asked, prices, breaks._network if breaks else None)

    def _simulated(self, rng: np.random.Generator, prior: bool) -> pd.DataFrame:
        """The strengths and the walls are in one table."""
        cores, erosion = super()._simulated(rng, prior), self.parts.get("erosion")
        if self.analysis == "degradation" and erosion and erosion.method != "given":
            table = self._data.cores.table
            header = table.header("degraded_depth") or table.header("thickness")
            cores[header] = erosion._simulated(rng, prior)[header]
        return cores

    def _described(self, overview: Answer) -> Answer:
        """With the least-squares lines of the Weibull plots, and the lives by way of sampling."""
        tables, found = {}, list(overview._checks)
        lines = [
            plotting.weibull_line(part.details.probability_plot).assign(analysis=part.analysis)
            for part in self._family.values()
            if len(part.details.probability_plot) and not part.details.selected
            if part.details.family == WEIBULL.name
        ]
        if lines:
            tables["weibull_plot"] = table = pd.concat(lines, ignore_index=True)
            found = [plotting.line_check(row) for _, row in table.iterrows()] + found
        if strength := self._family.get("degradation"):
            if len(strength.details.core_readings):
                tables["core_readings"] = strength.details.core_readings
            is_known = strength.method == "given" or migrations.keeps_input_checks(strength)
            if not (is_known or (self._data and self._data.cores)):
                lacking = "what was doubted of its cores' file and sampling"
                advice = "those doubts are not shown. Give the cores beside `fit`"
                found.append(saved.earlier_file("degradation", lacking, advice))
        chapter = partial(lifetimes.chapter, self, tables, Facts(None, 0, 0, 0, False, None, None))
        return replace(overview, _tables=tables, _checks=found, _chapter=chapter)


@public_call()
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
    options = options_of(method, interval, seed, draws, check, both_methods)
    if isinstance(cores, reading.CoreData):  # A study reads all its inputs before it fits any.
        data = cores
    else:
        settings = validated(
            Degradation,
            cores,
            original_strength_mpa=original_strength_mpa,
            family=family,
            sampled=sampled,
            collection_years=collection_years,
            group_by=group_by,
            covariates=covariates,
            resolution_mpa=resolution_mpa,
            strength_error_mpa=strength_error_mpa,
            depth_error_mm=depth_error_mm,
            pipe=pipe,
            erosion=erosion,
            given=given,
            pool=pool,
            priors=priors,
        )
        data = reading.read(settings, interval)
    fits = reuse.fit_each(data.jobs(), data.saved, options)
    stated = (
        ("degradation", data.settings, "MPa/year"),
        ("erosion", data.settings.erosion, "mm/year"),
    )
    for name, rates, unit in stated:
        if rates.given:
            fits[name] = from_given(name, FAMILIES[rates.family], rates.given, unit, options)
    return DegradationFit._made([data.complete(f, options) for f in fits.values()], data, options)
