"""Break parameters that come from outside the records: stated values and borrowed priors."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError, listing, suggest
from pipefit.datasets.intake import spelling
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.terms.catalogue import Terms
from pipefit.fitting.breaks.terms.context import Draws
from pipefit.fitting.inference.priors import Z90
from pipefit.fitting.options import Options

_WIDENING = 1.5
_RESERVED = {"level", "log_prior", "chain", "draw", "group", "year", "breaks"}


def check_names(terms: Terms, priors: Collection[str], given: Mapping[str, float]) -> None:
    names = [parameter.name for term in terms for parameter in term.parameters]
    if taken := [name for name in names if name in _RESERVED or names.count(name) > 1]:
        if taken[0] in terms.weather.covariates:
            raise InputError(
                f"[breaks] the covariate name '{taken[0]}' is taken. Rename it with `columns`."
            )
        raise InputError(f"The parameter name '{taken[0]}' is taken. Rename it in your term.")
    allowed = [name for name, parameter in terms.parameters.items() if parameter.prior is not None]
    for name in (name for name in priors if name not in allowed):
        raise InputError(f"[breaks] priors: unknown parameter '{name}'. {suggest(name, allowed)}")
    greatest = {name: size for term in terms for name, size in term.givable.items()}
    for name, value in given.items():
        if name not in greatest:
            raise InputError(
                f"[breaks] given: unknown parameter '{name}'. {suggest(name, greatest)}"
            )
        if terms.parameters[name].positive and (value < 0 or (value == 0 and name == "n0")):
            raise InputError(f"[breaks] given.{name} = {value:g} is impossible: it is positive.")
        if abs(value) > greatest[name]:
            raise InputError(f"[breaks] given.{name} = {value:g} is implausible: 0.04 means 4%.")


def published(terms: Terms) -> dict[str, tuple[float, float]]:
    return {name: ends for term in terms.protection for name, ends in term.published.items()}


def priors_from(
    other: NetworkFit, group: str | None, terms: Terms
) -> dict[str, tuple[float, float]]:
    """Another utility's protection parameters as priors, widened since utilities differ."""
    if group is None and len(other.groups) == 1:
        group = other.groups[0]
    if spelling.as_in(other.groups, group) not in other.groups:
        raise InputError(f"[breaks] set `prior_group` to one of: {listing(other.groups)}.")
    theirs, priors = other.values(group), {}
    for name in (name for name in published(terms) if name in theirs):
        positive = terms.parameters[name].positive
        values = np.log(theirs[name]) if positive else theirs[name]
        if np.ptp(values) > 0:
            ends = values.mean() + np.array([-1, 1]) * Z90 * _WIDENING * values.std()
            low, high = np.exp(ends) if positive else ends
            priors[name] = (float(low), float(high))
    if not priors:
        raise InputError(f"[breaks] prior_fit: its group {group} has no fitted protection.")
    return priors


def needed(terms: Terms, cohorts: pd.DataFrame) -> list[str]:
    """The parameters of protection without which these pipes cannot be forecast."""
    return [name for term in terms.protection for name in term.needed(cohorts)]


def draws(
    setup: Setup,
    terms: Terms,
    fitted: Draws,
    wanted: Collection[str],
    options: Options,
    group: str,
    age: float = 0.0,
) -> dict[str, np.ndarray]:
    """Draws for parameters that the records do not inform: stated values, else priors.

    `age` is that of the pipes now.
    """
    priors, shape = setup.model.priors, fitted["n0"].shape if fitted else (1, options.draws)
    usable = [name for name in priors if name in published(terms) or not fitted]
    stated = {
        name: terms.parameters[name].given(priors).draw(options.rng("stated", name), shape)
        for name in [*usable, *wanted]
        if name not in fitted
    }
    # With nothing to go on, protection is as likely useless as not, and does no harm.
    works = options.rng("stated", "works").random(shape) < 0.5
    for term in terms.protection if fitted else ():
        for name, useless in term.if_useless(terms.ageing.yearly_growth(fitted, age)).items():
            if name in stated and name not in {*priors, *setup.given}:
                benefit = np.abs(stated[name] - terms.parameters[name].default.normal[0])
                stated[name] = useless - works * benefit
    for name, value in setup.given.items():
        if name in fitted:
            raise InputError(
                f"[breaks] given.{name}: the records of {group} inform it. To fix it, move "
                "it to `priors`. Or give n0 and a1 too, so that nothing is fitted."
            )
        stated[name] = np.full((1, 1), value)
    return stated
