"""Break parameters that come from outside the records: stated values and borrowed priors."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError, Setting, listing, suggest
from pipefit.datasets.intake import spelling
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.terms.ageing import Ageing
from pipefit.fitting.breaks.terms.catalogue import Components
from pipefit.fitting.breaks.terms.context import Draws
from pipefit.fitting.breaks.terms.weather import YearlyCovariates
from pipefit.fitting.inference.priors import Z90
from pipefit.fitting.options import Options

_WIDENING = 1.5
_RESERVED = {"level", "log_prior", "chain", "draw", "group", "year", "breaks"}
"""The names of a fit's own dims and variables."""
_OF_BUILT_IN_EFFECTS = {
    *("drift", "shared_year", "own_year", "own_year_sd", "link", "link_sd", "cv", "extra_term"),
    *("vintage", "vintage_trend", "vintage_jumps", "vintage_jump_sd", "length_exponent"),
    *("attributes", "attribute", "area", "area_sd", "neighbourhood", "cohort", "pipe", "linked"),
}
"""A built-in component would take a user's parameter of such a name for its own unknown."""


def check_names(
    components: Components, priors: Collection[str], given: Mapping[str, float]
) -> None:
    _check_own_names(components)
    allowed = [
        name for name, parameter in components.parameters.items() if parameter.prior is not None
    ]
    for name in priors:
        if name not in allowed:
            raise _unknown("priors", name, allowed)
    largest = {
        n: each.largest_given for n, each in components.parameters.items() if each.largest_given
    }
    for name, value in given.items():
        if name not in largest:
            raise _unknown("given", name, largest)
        stated, where = f"{name} = {value:g}", Setting("breaks", "given")
        if components.parameters[name].positive and (value < 0 or (value == 0 and name == "n0")):
            raise InputError(f"{stated} is impossible: it is positive.", setting=where)
        if abs(value) > largest[name]:
            raise InputError(f"{stated} is implausible: 0.04 means 4%.", setting=where)


def _check_own_names(components: Components) -> None:
    """The names that a user chose: of the covariates, and of their terms' parameters."""
    names = [*_RESERVED, *(each.name for component in components for each in component.parameters)]
    for name in components[YearlyCovariates].covariates:
        if names.count(name) > 1:
            raise InputError(
                f"the covariate name '{name}' is taken.",
                setting=Setting("breaks", "covariates"),
                advice="Rename it with `columns`.",
            )
    of_users = [each.name for term in components.own for each in term.parameters]
    taken = {*names, *_OF_BUILT_IN_EFFECTS}
    for name in names:
        # The model names further unknowns after a parameter, as in ln_k_mean.
        stem = re.sub(r"^ln_|_(mean|spread|raw|per_sd)$", "", name)
        clashes = name in _OF_BUILT_IN_EFFECTS or (stem != name and stem in taken)
        if names.count(name) > 1 or (name in of_users and clashes):
            raise InputError(f"The parameter name '{name}' is taken. Rename it in your term.")


def _unknown(key: str, name: str, choices: Collection[str]) -> InputError:
    return InputError(
        f"unknown parameter '{name}'.",
        setting=Setting("breaks", key),
        advice=suggest(name, choices),
    )


def published(components: Components) -> dict[str, tuple[float, float]]:
    return {name: ends for term in components.protection for name, ends in term.published.items()}


def priors_from(
    other: NetworkFit, group: str | None, components: Components
) -> dict[str, tuple[float, float]]:
    """Another utility's protection parameters as priors, widened since utilities differ."""
    if group is None and len(other.groups) == 1:
        group = other.groups[0]
    if spelling.as_in(other.groups, group) not in other.groups:
        raise InputError(
            "Set " + Setting("breaks", "prior_group") + f" to one of: {listing(other.groups)}."
        )
    theirs, priors = other.values(group), {}
    for name in (name for name in published(components) if name in theirs):
        positive = components.parameters[name].positive
        values = np.log(theirs[name]) if positive else theirs[name]
        if np.ptp(values) > 0:
            ends = values.mean() + np.array([-1, 1]) * Z90 * _WIDENING * values.std()
            low, high = np.exp(ends) if positive else ends
            priors[name] = (float(low), float(high))
    if not priors:
        raise InputError(
            f"its group {group} has no fitted protection.", setting=Setting("breaks", "prior_fit")
        )
    return priors


def needed(components: Components, cohorts: pd.DataFrame) -> list[str]:
    """The parameters of protection without which these pipes cannot be forecast."""
    return [name for term in components.protection for name in term.needed(cohorts)]


def draws(
    setup: Setup,
    components: Components,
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
    usable = [name for name in priors if name in published(components) or not fitted]
    stated = {
        name: components.parameters[name].given(priors).draw(options.rng("stated", name), shape)
        for name in [*usable, *wanted]
        if name not in fitted
    }
    # With nothing to go on, protection is as likely useless as not, and does no harm.
    works = options.rng("stated", "works").random(shape) < 0.5
    for term in components.protection if fitted else ():
        for name, useless in term.if_useless(components[Ageing].yearly_growth(fitted, age)).items():
            if name in stated and name not in {*priors, *setup.given}:
                benefit = np.abs(stated[name] - components.parameters[name].default.normal[0])
                stated[name] = useless - works * benefit
    for name, value in setup.given.items():
        if name in fitted:
            raise InputError(
                f"the records of {group} inform {name}.",
                setting=Setting("breaks", "given"),
                advice="To fix it, move it to `priors`. Or give n0 and a1 too, so that nothing is "
                "fitted.",
            )
        stated[name] = np.full((1, 1), value)
    return stated
