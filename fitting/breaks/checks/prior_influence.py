"""How much the records taught about each parameter of a group, beside its prior."""

from dataclasses import dataclass

import numpy as np

from pipefit.fitting.breaks import priors, spec
from pipefit.fitting.breaks.arrays.network import covariate_names
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.inference.priors import Z90, Prior

_VARIABLES = {"rate": "level", "n0": "level", "k": "ln_k", "t_tr": "ln_t_tr"}
_NOISE = 0.15
"""Draws cannot show that less than this share of a prior's variance was removed."""


@dataclass(frozen=True)
class PriorInfluence:
    name: str
    prior: Prior
    """With the spread between groups, if the parameter is pooled."""
    learned: float
    """The share of the prior's variance that was removed."""
    shift: float
    determined: bool
    """The records say more than the default prior does."""
    prior_dropped: bool
    log_prior: np.ndarray
    """For each draw, of what was assumed. What other groups contribute is data."""

    @property
    def row(self) -> tuple:
        return self.name, self.prior.low, self.prior.high, self.learned, self.shift


def lessons(estimated: NetworkDraws, draws: Values, group: int) -> dict[str, PriorInfluence]:
    model, design, informed = (
        estimated.setup.model,
        estimated.design,
        priors.informed(estimated.design),
    )
    records = estimated.setup.records
    level = "n0" if "n0" in model.priors else "rate"
    stated = {
        level: priors.level_prior(model, records, level),
        "a1": priors.ageing_prior(model, records),
    }
    units = dict(zip(model.covariates, design.scaling.sd, strict=True))
    stated |= {name: priors.covariate_prior(model, design, name) for name in units}
    stated |= {n: model.prior(n) for n in (*spec.HOTSPOT, *spec.RETROFIT) if informed[n][group]}
    stated |= {
        n: model.prior(n) for n in ("year_cv", "drift_sd", "vintage_sd", "pipe_cv") if n in draws
    }
    variables = _VARIABLES | covariate_names(model)
    taught = {}
    for name, prior in stated.items():
        if prior.fixed:
            continue
        values = draws[name] * units.get(name, 1.0) - draws["a1"] * model.is_about_a1(name)
        values = np.log(values) if prior.positive else values
        taught[name] = _lesson(
            estimated, name, variables.get(name, name), prior, values, group, units.get(name, 1.0)
        )
    return taught


def _lesson(
    estimated: NetworkDraws,
    name: str,
    variable: str,
    prior: Prior,
    values: np.ndarray,
    group: int,
    unit: float,
) -> PriorInfluence:
    hierarchy, (mean, sd) = estimated.hierarchy, prior.normal
    assumed, variance = values, sd**2
    if between := hierarchy.scales.get(f"{variable}_spread"):
        variance += np.exp(2 * between.normal[0])
    place = hierarchy.places.get(f"{variable}_mean")
    if place:
        assumed = estimated.draws.coefficients[:, place.start]
    elif variable in hierarchy.places and hierarchy.by_name[variable].prior_needed_above_sd:
        start = hierarchy.places[variable].start + group
        place = slice(start, start + 1)
    gained = 1 / max(values.var(), 1e-300) - 1 / variance
    ends = mean + Z90 * np.sqrt(variance) * np.array([-1, 1])
    low, high = (np.exp(ends) if prior.positive else ends) / unit
    return PriorInfluence(
        name,
        Prior(low, high),
        max(1 - values.var() / variance, 0),
        (values.mean() - mean) / np.sqrt(variance),
        determined=gained > max(1 / max(variance, prior.usual_sd**2), _NOISE / variance),
        prior_dropped=bool(
            estimated.point and place and estimated.point.prior_weight[place][0] != 1
        ),
        log_prior=-0.5 * prior.score(assumed) ** 2,
    )
