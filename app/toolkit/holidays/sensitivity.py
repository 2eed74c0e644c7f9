"""Sensitivity of the risk to the model of the sizes: its family, rounding and detection."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError
from pipefit.datasets.holidays import Rounding, Sizes
from pipefit.fitting.censored import families
from pipefit.fitting.censored.design import Design, Task
from pipefit.fitting.censored.estimate import fit_groups
from pipefit.fitting.censored.measurement_error import Detection
from pipefit.fitting.censored.predict import located
from pipefit.fitting.options import Options
from pipefit.fitting.results.checks import Check
from pipefit.fitting.summary import band, chunks, thinned
from pipefit.forecasts.holidays.risk import Risk
from pipefit.models.distributions import FRECHET, LOGLOGISTIC, LOGNORMAL, WEIBULL, Family

_MOVES, _DRAWS = 0.25, 400
_REJECTED = 2.0
"""A lead in log-likelihood."""
_PLAUSIBLE = {"tenth": 0.1, "quarter": 0.25}
"""With no curve stated, half are taken as missed at these shares of the sizes found."""
_NINETY_OVER_HALF = 3
_SPREAD_RESISTANCE = {"100 times higher": 100, "60 times lower": 1 / 60}
_FAMILIES = (LOGNORMAL, WEIBULL, LOGLOGISTIC, FRECHET)


@dataclass(frozen=True)
class SizeModel:
    """One model of the same sizes, fitted by maximum likelihood."""

    sizes: Sizes
    rounding: Rounding
    limit: float | None
    detection: Detection
    options: Options
    family: Family = LOGNORMAL

    @cached_property
    def _task(self) -> Task:
        sample, detection = self.sizes.sample(self.rounding, self.limit), self.detection
        return Task("holidays", sample, self.family, detection=detection, selected=bool(detection))

    @cached_property
    def _drawn(self) -> tuple[np.ndarray, np.ndarray] | None:
        try:
            fit = fit_groups(self._task, replace(self.options.quiet(), method="ml", draws=_DRAWS))
        except InputError:
            return None
        return located(fit, "all")

    def risk(self, like: Risk) -> Risk | None:
        """None if no estimate exists."""
        if self._drawn is None:
            return None
        limit_m2 = float(self.sizes.area_m2(self.limit or 0.0))
        some = like.taking(np.resize(thinned(len(like.mu), _DRAWS), _DRAWS))
        mu, sigma = (drawn[:, None] for drawn in self._drawn)
        curve = np.tile(self.detection, (_DRAWS, 1)) if self.detection else None
        return replace(
            some, family=self.family, mu=mu, sigma=sigma, detection_m2=limit_m2, curve=curve
        )

    def is_plausible_beside(self, other: "SizeModel") -> bool:
        """Another family is plausible unless the sizes clearly reject it."""
        if self.family == other.family or self._drawn is None or other._drawn is None:
            return True
        lead = (other.log_likelihoods() - self.log_likelihoods()) @ self.sizes.measured.weight
        return bool(lead < _REJECTED)

    def log_likelihoods(self) -> np.ndarray:
        """Of each distinct size, at the middle of the draws."""
        assert self._drawn is not None
        location, spread = (np.median(drawn, keepdims=True) for drawn in self._drawn)
        return Design.of(self._task, self._task.sample).likelihood(location, np.log(spread))


def of_section(
    risk: Risk, section: pd.Series, own: SizeModel | None, complete: bool
) -> tuple[pd.DataFrame, list[Check]]:
    """One section's risk under other models. A `complete` survey is known to miss nothing."""

    def row(name: str, model: Risk | None, resistance: float = 1.0) -> tuple:
        if model is None:
            return name, np.nan, np.nan, "no estimate exists"
        at = np.array(section.voltage / resistance), section.soil_resistivity
        share = model.risky_share(section.end_km - section.start_km, *at)
        small = model.risky_share(np.array(model.line.length_km), *at)
        return name, small.mean(), model.probability(share).mean(), ""

    columns = ["reading", "share_at_risk", "probability", "note"]
    rows, found = [row("as in this study", risk)], []
    if own:
        readings = _others(own, risk.repaired)
        others = {name: row(name, r.risk(risk)) for name, r in readings.items()}
        missed = {n: row(n, r.risk(risk)) for n, r in _missing_some(own, complete).items()}
        base = row("", own.risk(risk))[2]
        found = _of_sizes(
            rows[0][2],
            base,
            [others[n][2] for n, r in readings.items() if r.is_plausible_beside(own)],
        )
        found += _of_detection(rows[0][2], [r[2] for r in missed.values()])
        rows += [*others.values(), *missed.values()]
    rows += [row(f"spread resistance {n}", risk, k) for n, k in _SPREAD_RESISTANCE.items()]
    return pd.DataFrame(rows, columns=columns), found


def _others(own: SizeModel, repaired: bool) -> dict[str, SizeModel]:
    rounded = "sizes taken as exact" if own.rounding else "sizes taken as rounded"
    others = {rounded: replace(own, rounding=None if own.rounding else "auto")}
    if own.limit and not repaired:
        others["no detection limit"] = replace(own, limit=None)
    elif not (own.limit or own.detection) and (smallest := own.sizes.measured.lower.min()) > 0:
        others["nothing under the smallest size is detected"] = replace(own, limit=float(smallest))
    other = LOGNORMAL if own.family == WEIBULL else WEIBULL
    return others | {f"{other.title} in place of {own.family.title}": replace(own, family=other)}


def _missing_some(own: SizeModel, complete: bool) -> dict[str, SizeModel]:
    if complete or own.detection or own.limit:
        return {}
    sample, readings = own.sizes.sample(), {}
    for words, share in _PLAUSIBLE.items():
        size = np.where(sample.lower > 0, sample.lower, sample.upper)
        half = float(np.quantile(size, share, weights=sample.weight, method="inverted_cdf"))
        name = f"half are missed at {1e4 * half:.2g} cm², the lower {words} of those found"
        readings[name] = replace(own, detection=(half, _NINETY_OVER_HALF * half))
    return readings


def _percent(chance: float) -> str:
    return f"{100 * chance:.{2 + (chance > 0.995)}g}%"


def _of_sizes(stated: float, base: float, others: list[float]) -> list[Check]:
    """`base` is the stated model fitted as the others are, so the method plays no part."""
    if not (stated > 0 and base > 0):
        return []
    low, high = np.nanmin([base, *others]), np.nanmax([base, *others])
    moved = max(high - base, base - low) / base
    message = (
        f"Other readings of the sizes put the worst section's risk between {_percent(low)} and "
        f"{_percent(high)}."
    )
    if moved <= _MOVES:
        return [Check("holidays", "all", "lower_tail", "pass", message, moved)]
    message += " It sits among the smallest holidays, which surveys measure worst."
    return [Check("holidays", "all", "lower_tail", "warn", message, moved)]


def _of_detection(stated: float, missed: list[float]) -> list[Check]:
    if not missed or not stated > 0:
        return []
    highest = 1.0 if np.isnan(missed).all() else float(np.nanmax(missed))
    moved = highest / stated - 1
    message = (
        "The survey is taken to have found every holiday. If it missed small ones, the worst "
        f"section's risk may be {_percent(highest)} and not {_percent(stated)}."
    )
    if moved <= _MOVES:
        return [Check("holidays", "all", "detection", "pass", message, moved)]
    return [Check("holidays", "all", "detection", "warn", f"{message} State `detection`.", moved)]


def over_families(
    risk: Risk, sections: pd.DataFrame, own: SizeModel
) -> tuple[pd.DataFrame, np.ndarray]:
    """The whole route's risk under each family and all together, and each section's under all."""
    readings = [replace(own, family=family) for family in _FAMILIES]
    models = {r.family.title: (r, m) for r in readings if (m := r.risk(risk)) is not None}
    if (fitted := own.family.title) in models:
        some = np.resize(thinned(len(risk.mu), _DRAWS), _DRAWS)
        models[fitted] = models[fitted][0], risk.taking(some)
    if not models:
        return pd.DataFrame(), np.full(len(sections), np.nan)
    each = np.transpose([reading.log_likelihoods() for reading, _ in models.values()])
    weights = families.weights(each, own.sizes.measured.weight, own.options.rng("families"))
    length = (sections.end_km - sections.start_km).to_numpy()
    volts, soil = sections.voltage.to_numpy(), sections.soil_resistivity.to_numpy()
    of_sections, wholes = np.zeros(len(sections)), []
    for weight, (_, model) in zip(weights, models.values(), strict=True):
        total = np.zeros((_DRAWS, 1))
        for part in chunks(len(sections), _DRAWS):
            share = model.risky_share(length[part], volts[part], soil[part])
            total += share.sum(1, keepdims=True)
            of_sections[part] += weight * model.probability(share).mean(0)
        wholes.append(model.probability(total)[:, 0])
    mixture = np.hstack(
        [np.resize(w, round(10 * _DRAWS * k)) for w, k in zip(wholes, weights, strict=True)]
    )
    rows = [
        {"family": name, "weight": weight, **band(whole, own.options.interval, "probability")}
        for name, weight, whole in zip(
            [*models, "any"], [*weights, 1], [*wholes, mixture], strict=True
        )
    ]
    return pd.DataFrame(rows), of_sections
