"""Check the names in a break model's `priors` and `given`, and borrow priors from another fit."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from pipefit.datasets.errors import InputError, Setting, listing, suggest
from pipefit.datasets.intake import spelling
from pipefit.fitting.breaks import stated
from pipefit.fitting.breaks.fit import TREND_OF_TOTALS, NetworkFit
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.terms import year_effects
from pipefit.fitting.breaks.terms.catalogue import Components
from pipefit.fitting.breaks.terms.parameter import Parameter
from pipefit.fitting.breaks.terms.weather import YearlyCovariates
from pipefit.fitting.inference.priors import Borrowed, ByGroup, Stated, alternatives
from pipefit.fitting.inference.stated_priors import for_these_groups, stated_prior
from pipefit.fitting.results import borrowing
from pipefit.fitting.results.checks import Check

_PRIORS = Setting("breaks", "priors")
_RESERVED = {"level", "log_prior", "chain", "draw", "group", "year", "breaks"}
"""The names of a fit's own dims and variables."""
_OF_BUILT_IN_EFFECTS = {
    *("drift", "shared_year", "own_year", "own_year_sd", "link", "link_sd", "cv", "extra_term"),
    *("vintage", "vintage_trend", "vintage_jumps", "vintage_jump_sd", "length_exponent"),
    *("attributes", "attribute", "area", "area_sd", "neighbourhood", "cohort", "pipe", "linked"),
    "summed_slope",
}
"""A built-in component would take a user's parameter of such a name for its own unknown."""


def check_names(components: Components, given: Mapping[str, float]) -> None:
    """Those that can be checked before the records are read."""
    _check_own_names(components)
    largest = {
        n: each.largest_given for n, each in components.parameters.items() if each.largest_given
    }
    for name, value in given.items():
        if name not in largest:
            raise _unknown("given", name, largest)
        written, where = f"{name} = {value:g}", Setting("breaks", "given")
        if components.parameters[name].positive and (value < 0 or (value == 0 and name == "n0")):
            raise InputError(f"{written} is impossible: it is positive.", setting=where)
        if abs(value) > largest[name]:
            raise InputError(f"{written} is implausible: 0.04 means 4%.", setting=where)


def checked(setup: Setup, is_fitted: bool) -> tuple[Setup, list[Check]]:
    """With its priors' groups spelled as in the records. Priors that cannot be used are refused."""
    priors, left_out = for_these_groups(setup.model.priors, setup.records.groups, "breaks")
    setup = replace(setup, model=setup.model.model_copy(update={"priors": priors}))
    components = setup.components
    known: dict[str, Parameter] = {
        name: each for name, each in components.parameters.items() if each.prior is not None
    }
    is_borrowed = any(
        isinstance(p, Borrowed) for each in priors.values() for p in alternatives(each)
    )
    units = components.units
    if is_fitted and (is_borrowed or set(priors) - set(known)):
        model = BreakModel.of(setup)  # The records decide which shared parameters there are.
        shared = {name: each.parameter for name, each in model.unknowns.shared.items()}
        known |= shared
        units = model.components.units | {name: each.unit for name, each in shared.items()}
    for name, prior in priors.items():
        whole = re.sub("_(mean|spread)$", "", name)
        if name not in known and whole in known and whole in priors:
            raise InputError(
                f"a prior on {whole} ends its pooling, so there is no {name}. Remove one.",
                setting=_PRIORS,
            )
        if name not in known:
            raise _unknown("priors", name, known)
        if isinstance(prior, ByGroup) and not _takes_groups(setup, known[name]):
            raise InputError(
                f"the groups share one {name}, so it takes one prior and not one for each.",
                setting=_PRIORS,
            )
    borrowing.refuse_other_units(priors, units)
    found = _of_borrowed_ageing(setup) + borrowing.of_lenders("breaks", priors)
    if left_out:
        message = f"These records have no group {listing(left_out)}, so nothing is borrowed for it."
        found.append(Check("breaks", "all", "unused_priors", "pass", message))
    return setup, found


def _of_borrowed_ageing(setup: Setup) -> list[Check]:
    lent = alternatives(setup.model.priors.get("a1", (0.0, 0.0)))
    kinds = {each.family == TREND_OF_TOTALS for each in lent if isinstance(each, Borrowed)}
    if setup.records.aged not in kinds:
        return []
    message = (
        "a1 is borrowed between records that have the pipes' ages and records that lack them. "
        "Without ages it is the trend of the totals, which renewal lowers, and no rate of ageing."
    )
    return [Check("breaks", "all", "prior_conflict", "warn", message)]


def borrowed(
    other: NetworkFit, names: Sequence[str], group: str | None, components: Components
) -> dict[str, Stated]:
    """Another fit's parameters as priors. With no `names`, the ranges of its protection's."""
    is_chosen = group is not None or not names
    if group is None and len(other.groups) == 1:
        group = other.groups[0]
    if is_chosen and (group := spelling.as_in(other.groups, group)) not in other.groups:
        raise InputError(
            "Set " + Setting("breaks", "prior_group") + f" to one of: {listing(other.groups)}."
        )
    if names:
        priors = borrowing.as_priors(other, names, group, borrowing.WIDENING)
        return {name: stated_prior(prior) for name, prior in priors.items()}
    names = [name for name in stated.published(components) if name in other.values(group)]
    priors = borrowing.as_priors(other, names, group, borrowing.WIDENING)
    ranges = {name: prior["range"] for name, prior in priors.items() if isinstance(prior, Mapping)}
    if not ranges:
        raise InputError(
            f"its group {group} has no fitted protection.", setting=Setting("breaks", "prior_fit")
        )
    return ranges


def _takes_groups(setup: Setup, parameter: Parameter) -> bool:
    if parameter is year_effects.CV:
        return setup.pipes is None
    return parameter.varies_by_group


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
        stem = re.sub(r"^ln_|_(mean|spread|raw|per_sd|of_group_\d+)$", "", name)
        clashes = name in _OF_BUILT_IN_EFFECTS or (stem != name and stem in taken)
        if names.count(name) > 1 or (name in of_users and clashes):
            raise InputError(f"The parameter name '{name}' is taken. Rename it in your term.")


def _unknown(key: str, name: str, choices: Collection[str]) -> InputError:
    return InputError(
        f"unknown parameter '{name}'.",
        setting=Setting("breaks", key),
        advice=suggest(name, choices),
    )
