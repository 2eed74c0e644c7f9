"""From a fit of holidays to the risk of AC corrosion along a route."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pipefit.datasets import route
from pipefit.datasets.errors import InputError, Setting, suggest
from pipefit.datasets.holidays import Sizes
from pipefit.datasets.intake import spelling
from pipefit.datasets.settings import paths_in
from pipefit.fitting.censored.predict import family_of
from pipefit.fitting.holidays import rate, sizes
from pipefit.fitting.inference.priors import draw_amount
from pipefit.fitting.options import Options
from pipefit.fitting.results import prior_sensitivity
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import LOG_PRIOR, FitRecord
from pipefit.fitting.summary import band
from pipefit.forecasts.holidays import risk
from pipefit.models.holidays import least_voltage
from pipefit.reports import holidays as report
from pipefit.toolkit import saved
from pipefit.toolkit.answer import Answer
from pipefit.toolkit.holidays import sensitivity
from pipefit.toolkit.holidays.reading import measuring_of
from pipefit.toolkit.holidays.settings import NOTHING_MISSED, Route

if TYPE_CHECKING:
    from pipefit.toolkit.holidays.fit import HolidayFit


def assess(fit: HolidayFit, s: Route) -> Answer:
    if (line := s.pipeline) is None:
        raise InputError("There is no `pipeline` to assess. Describe one.")
    size_fit, options = fit._family.get("holidays"), fit._options
    rate_fit = None if s.per_km else fit._family.get(rate.ANALYSIS)
    group = line_group(s, size_fit is not None, rate_fit.groups if rate_fit else [])
    assert size_fit is not None
    sections, accounts = route.read(line)
    if rate_fit:
        per_km = rate_fit.values(group)["n_h"]
    else:
        assert s.per_km is not None
        count = 1 if s.per_km[0] == s.per_km[1] else options.draws
        per_km = draw_amount(s.per_km, options.rng("holidays per km"), count)
    drawn, limit_m2 = size_fit.values("all"), detection_limit_m2(size_fit)
    measured, curve = sizes_of(size_fit), measuring_of(size_fit).curve
    if size_fit.method == "given" and curve and measured:
        drawn[sizes.HALF], drawn[sizes.NINETY] = sizes.curves(measured, curve).T
    if s.repaired and not (limit_m2 or sizes.HALF in drawn):
        raise InputError(f"{NOTHING_MISSED}, and the fit has neither.")
    model = risk.Risk.of(line, drawn, per_km, limit_m2, s.repaired, options, family_of(size_fit))
    tables, found = _along_route(model, sections, size_fit, options)
    found += saved.unused_keys("holidays", s)
    return Answer(
        table=tables["exceedance"],
        fit=fit,
        _name="corrosion_risk",
        _subject="holidays",
        _tables=tables,
        _checks=found,
        _draws=partial(risk.labelled_draws, model, sections),
        _chapter=partial(
            report.chapter, size_fit, rate_fit, line=line, group=group, repaired=s.repaired
        ),
        _accounts=accounts,
        _files=list(paths_in(line)),
    )


def line_group(s: Route, has_sizes: bool, surveyed: list[str]) -> str:
    """The surveyed line whose rate is taken. A route with no sizes or no rate is refused."""
    if s.pipeline and not (has_sizes and (surveyed or s.per_km)):
        lacking = "a rate. Give `per_km`, or fit a survey" if has_sizes else "sizes. Fit some"
        raise InputError(
            Setting("holidays.pipeline") + f" needs sizes and a rate, and the fit lacks {lacking}."
        )
    if not surveyed:
        return rate.NEW_LINE
    group = spelling.as_in(surveyed, s.line_group or rate.NEW_LINE)
    if group not in surveyed:
        raise InputError(
            f"no group is '{group}'. {suggest(group, surveyed)}",
            setting=Setting("holidays", "line_group"),
        )
    return group


def sizes_of(fit: FitRecord) -> Sizes | None:
    """The sizes as they were measured. Stated values and older files may have none."""
    return Sizes.from_frame(fit.details.sizes) if len(fit.details.sizes) else None


def detection_limit_m2(fit: FitRecord) -> float:
    if measured := sizes_of(fit):
        return float(measured.area_m2(measuring_of(fit).detection_limit or 0.0))
    return max(float(fit.details.sample.entry.max()), 0.0) if len(fit.details.sample) else 0.0


def _along_route(
    model: risk.Risk, sections: pd.DataFrame, fit: FitRecord, options: Options
) -> tuple[dict[str, pd.DataFrame], list[Check]]:
    table, whole = risk.along_route(model, sections, options.interval)
    worst = table.loc[table["rank"].idxmin()]
    least = least_voltage(model.line.current_density_limit, model.ground(worst.soil_resistivity))
    summary = {"length_km": (table.end_km - table.start_km).sum()}
    summary |= band(whole, options.interval, "probability") | {"least_voltage": np.median(least)}
    summary["found_share"] = np.median(model.found_share)
    tables = {
        "exceedance": table,
        "exceedance_total": pd.DataFrame([summary]),
        "exceedance_curves": risk.against_length(model, worst.soil_resistivity, options.interval),
    }
    own, s, measured = None, measuring_of(fit), sizes_of(fit)
    if measured and fit.method != "given":
        curve = sizes.central_curve(measured, s.curve) if s.curve else None
        own = sensitivity.SizeModel(
            measured, s.rounding, s.detection_limit, curve, options, model.family
        )
        families, table["any_family"] = sensitivity.over_families(model, sections, own)
        if len(families):
            tables["exceedance_families"] = families
    is_complete = s.detection == "complete"
    tables["exceedance_sensitivity"], found = sensitivity.of_section(model, worst, own, is_complete)
    if (prior := fit.values("all").get(LOG_PRIOR)) is not None:
        share = model.risky_share(np.ones(1), worst.voltage, worst.soil_resistivity)[:, 0]
        found += prior_sensitivity.of_conclusion("holidays", "all", "the risk", share, prior)
    return tables, found
