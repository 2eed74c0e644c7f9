"""Coating holidays: from a survey's records to the risk of AC corrosion."""

from collections.abc import Mapping
from functools import cached_property
from typing import Literal

from pipefit.analyses import holidays, saved
from pipefit.analyses.holidays import Holidays
from pipefit.analyses.outcome import Outcome
from pipefit.analyses.reuse import Fitter
from pipefit.datasets.settings import Data, paths_in, stated_keys, validated
from pipefit.fitting.job import Job
from pipefit.fitting.options import Method
from pipefit.toolkit import shapes
from pipefit.toolkit.answer import Answer
from pipefit.toolkit.estimator import options_of
from pipefit.toolkit.fit import Fit
from pipefit.toolkit.shapes import Amount, Names, Priors
from pipefit.toolkit.wording import for_arguments


class HolidayFit(Fit, analyses=["holidays", "holiday_rate"]):
    """What `fit_holidays` returns: the holidays' sizes, with their number per km if surveyed.

    Examples:
        >>> fit = fit_holidays(given={"mu": -7.9, "sigma": 1.4}, per_km=0.7)
        >>> line = {"length_km": 20, "coating_mm": 3, "soil_resistivity": 100}
        >>> line["sections"] = [{"start_km": 9, "end_km": 10, "voltage": 50}]
        >>> fit.corrosion_risk(line).table.voltage.tolist()
        [50.0]
    """

    def corrosion_risk(
        self,
        pipeline: shapes.Pipeline,
        *,
        per_km: Amount | None = None,
        line_group: str | int | None = None,
        repaired: bool | None = None,
    ) -> Answer:
        """The chance that a holiday exceeds the limit of current density, along a route.

        Args:
            pipeline: The line, with its `sections` or its `voltage_file`.
            per_km: The holidays found on each km, in place of any survey.
            line_group: The surveyed line whose rate to take. By default, one not yet surveyed.
            repaired: Those that were found have been mended.

        Returns:
            exceedance.csv, with draws of each section's `probability` and the `whole_route`'s.
        """
        keys = {n: v for n, v in locals().items() if n in Holidays.model_fields and v is not None}
        with for_arguments():
            if per_km is not None:  # It takes the place of any survey.
                keys |= {"survey_file": None, "survey_group_by": None}
            section = validated(Holidays, **stated_keys(self._read.section) | keys)
            asked = holidays.with_route(self._read, section)
            outcome, draws = holidays.assess(asked, self._family, self._work.options)
        outcome.inputs, known = list(paths_in(section)), self._read.section.unused_keys
        outcome.checks += [
            c for c in saved.unused_keys("holidays", section) if c.message not in known
        ]
        return Answer(table=outcome.tables["exceedance"], fit=self, _outcome=outcome, _draws=draws)

    @cached_property
    def _read(self) -> holidays.Inputs:
        return self._inputs or holidays.read(
            Holidays(fit=list(self._family.values())), self.interval
        )

    def _jobs(self) -> list[Job]:
        return holidays.jobs(self._read)

    @cached_property
    def _outcome(self) -> Outcome:
        return holidays.of_fits(self._read, self._family, self._work.options)


def fit_holidays(
    sizes: Data | None = None,
    *,
    family: Literal["lognormal", "weibull", "loglogistic"] = "lognormal",
    survey: Data | None = None,
    survey_group_by: Names | None = None,
    per_km: Amount | None = None,
    detection: shapes.DetectionCurve | Literal["complete"] | None = None,
    detection_limit: float | None = None,
    rounding: float | Literal["auto"] | None = None,
    given: Mapping[str, float] | None = None,
    method: Method = "bayes",
    priors: Priors | None = None,
    draws: int = 4000,
    seed: int = 0,
    interval: float = 0.9,
    check: bool = True,
    both_methods: bool = False,
) -> HolidayFit:
    """Fit a distribution to the areas of coating holidays, and a rate to their counts.

    Arguments that are not described here are the keys of a study's `[holidays]`, or as for
    `fit_breaks`.

    Args:
        sizes: The areas found: a path, a frame or a `Source`.
        family: Of the areas.
        survey: The holidays found on each line, and the km surveyed.
        detection: The areas that are found half of the time and nine times in ten, or "complete".

    Returns:
        A `HolidayFit`, which gives the risk of AC corrosion.

    Examples:
        >>> import pandas as pd
        >>> sizes = pd.DataFrame({"area_cm2": [0.4, 1.1, 2.0, 2.7, 4.5, 8.0, 21.0]})
        >>> list(fit_holidays(sizes, method="ml").parameters.parameter)
        ['mu', 'sigma']
    """
    keys = {name: value for name, value in locals().items() if name in Holidays.model_fields}
    with for_arguments():
        options = options_of(method, interval, seed, draws, check, both_methods)
        read = holidays.read(validated(Holidays, sizes, **keys, survey_file=survey), interval)
        return HolidayFit._made(holidays.jobs(read), read, Fitter(options))
