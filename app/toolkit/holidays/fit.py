"""`fit_holidays`, and the `HolidayFit` that it returns."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Literal

from pipefit.datasets.settings import Data, validated
from pipefit.fitting.censored.estimate import from_given
from pipefit.fitting.holidays.sizes import classical_tests, histogram
from pipefit.fitting.options import Method
from pipefit.models.distributions import FAMILIES
from pipefit.reports import holidays as report
from pipefit.toolkit import reuse, saved, shapes
from pipefit.toolkit.answer import Answer
from pipefit.toolkit.calls import public_call
from pipefit.toolkit.estimator import options_of
from pipefit.toolkit.fit import Fit
from pipefit.toolkit.holidays import corrosion, reading
from pipefit.toolkit.holidays.settings import Holidays, Route
from pipefit.toolkit.shapes import Amount, Names, Priors


class HolidayFit(Fit, analyses=reading.ANALYSES, subject="holidays"):
    """What `fit_holidays` returns: the holidays' sizes, with their number per km if surveyed.

    Examples:
        >>> fit = fit_holidays(given={"mu": -7.9, "sigma": 1.4}, per_km=0.7)
        >>> line = {"length_km": 20, "coating_mm": 3, "soil_resistivity": 100}
        >>> line["sections"] = [{"start_km": 9, "end_km": 10, "voltage": 50}]
        >>> fit.corrosion_risk(line).table.voltage.tolist()
        [50.0]
    """

    @public_call()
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
        asked = {"per_km": per_km, "line_group": line_group, "repaired": repaired}
        stated = {name: value for name, value in asked.items() if value is not None}
        keys = reading.kept_settings(self._family) | stated
        return corrosion.assess(self, validated(Route, pipeline=pipeline, **keys))

    def _described(self, overview: Answer) -> Answer:
        """With the histogram of the sizes, and the paper's tests of their family."""
        size_fit, rate_fit = map(self._family.get, reading.ANALYSES)
        tables, found = {}, list(overview._checks)
        if size_fit and (sizes := corrosion.sizes_of(size_fit)):
            limit_m2 = corrosion.detection_limit_m2(size_fit)
            misses_some = limit_m2 or reading.measuring_of(size_fit).curve
            if self._options.check and not misses_some and sizes.measured.exact.all():
                found += classical_tests(size_fit, sizes)
            tables["holiday_histogram"] = histogram(size_fit, sizes, limit_m2, self.interval)
        elif size_fit and size_fit.method != "given":
            so = "other families and readings of them are not tried. Give the sizes beside `fit`"
            found.append(saved.earlier_file("holidays", "the sizes as measured", so))
        usual = Route(**reading.kept_settings(self._family))
        group = corrosion.line_group(usual, True, rate_fit.groups if rate_fit else [])
        chapter = partial(
            report.chapter, size_fit, rate_fit, line=None, group=group, repaired=usual.repaired
        )
        return replace(overview, _tables=tables, _checks=found, _chapter=chapter)


@public_call()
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
    options = options_of(method, interval, seed, draws, check, both_methods)
    if isinstance(sizes, reading.HolidayData):  # A study reads all its inputs before it fits any.
        data = sizes
    else:
        settings = validated(
            Holidays,
            sizes,
            survey_file=survey,
            family=family,
            survey_group_by=survey_group_by,
            per_km=per_km,
            detection=detection,
            detection_limit=detection_limit,
            rounding=rounding,
            given=given,
            priors=priors,
        )
        data = reading.read(settings, interval)
    fits, s = reuse.fit_each(data.jobs(), data.saved, options), data.settings
    if s.given:
        fits["holidays"] = from_given("holidays", FAMILIES[s.family], s.given, "m²", options)
    return HolidayFit._made([data.complete(fit, options) for fit in fits.values()], data, options)
