"""What the records lack or cannot determine, in words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.attributes import UNRECORDED
from pipefit.datasets.breaks.columns_of_terms import UNDATED
from pipefit.datasets.errors import listing
from pipefit.fitting.breaks import parameters, stated
from pipefit.fitting.breaks.checks import evidence
from pipefit.fitting.breaks.checks.prior_influence import PriorInfluence
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.expectations import expectations
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.terms.component import Role
from pipefit.fitting.breaks.terms.hotspot import HotspotAnodes
from pipefit.fitting.breaks.terms.protection import ASSUMED, MEASURED
from pipefit.fitting.breaks.terms.weather import YearlyCovariates
from pipefit.fitting.inference.priors import Quantiles
from pipefit.fitting.results import checks
from pipefit.fitting.results.checks import Check, Verdict

_UNDETERMINED = {
    "a1": "the ageing rate (a1)",
    "a2": "the effect of hotspot anodes (a2)",
    "k": "the crowding of anodes (k), which is usual and matters little",
    "a_prime": "the fall after a retrofit (a′)",
    "a_double_prime": "ageing after a retrofit's transition (a″), as too few years follow it",
    "t_tr": "the length of a retrofit's transition (t_tr)",
}
_PROTECTION = {"hotspot": "hotspot anodes", "retrofit": "retrofits"}
_NOTABLE_SHARE, _LARGE_SHARE = 0.02, 0.1
Finding = tuple[str, Verdict, str]


def of_records(setup: Setup) -> list[Check]:
    """What can be said of an inventory and its log before any fit."""
    if setup.pipes is None:
        return []
    attributes, findings = setup.pipes.attributes, []
    share = setup.history.sum() / max(setup.history.total.sum(), 1)

    def add(check: str, doubtful: bool, message: str, statistic: float) -> None:
        findings.append(
            Check("breaks", "all", check, "warn" if doubtful else "pass", message, statistic)
        )

    lists_retired = np.isfinite(attributes.pipes.end).any() or setup.pipes.relaid is not None
    findings += _of_missing_pipes(share.unlisted, lists_retired)
    findings += of_undated(attributes.pipes, setup.pipes.events)
    if relaid := setup.pipes.relaid:
        findings += of_later_renewals(attributes.pipes, relaid.pipes, setup.last_year)
    if share.unlinked:
        message = (
            f"{setup.history.unlinked.sum():,} breaks ({share.unlinked:.0%}) name no usable pipe. "
            "They are in the forecast, shared among groups and pipes like the linked breaks of "
            "their year."
        )
        if share.mistyped >= 0.005:
            message += (
                f" {setup.history.mistyped.sum():,} have an unknown id that looks mistyped; "
                f"if those pipes are gone instead, the forecast is up to {share.mistyped:.0%} high."
            )
        add(
            "unlinked",
            share.unlinked >= _LARGE_SHARE or share.mistyped >= 0.05,
            message,
            share.unlinked,
        )
    if share.unusable:
        message = (
            f"{setup.history.unusable.sum():,} breaks ({share.unusable:.1%}) are on pipes with no "
            "usable date or length, which the forecast leaves out. Complete them in the inventory."
        )
        add("unusable_pipes", share.unusable >= _NOTABLE_SHARE, message, share.unusable)
    if unseen := attributes.unusable.length_km[attributes.unusable.missing == UNRECORDED].sum():
        message = f"{unseen:,.1f} km of pipe of a kind that the records never saw is not forecast."
        add(
            "unseen_pipes",
            unseen > _NOTABLE_SHARE * attributes.pipes.length_km.sum(),
            message,
            unseen,
        )
    return findings


def of_undated(pipes: pd.DataFrame, events: pd.DataFrame | None = None) -> list[Check]:
    """With no `events`, these pipes' own breaks were not fitted."""
    if UNDATED not in pipes or not (undated := pipes[UNDATED]).any():
        return []
    share = undated @ pipes.length_km / pipes.length_km.sum()
    message = f"{undated.sum():,.0f} pipes have no year of laying: {share:.1%} of the length"
    if events is None:
        message += ". They take the years of pipes like them, and are often older and worse."
    else:
        share = undated[events["pipe"]].sum() / max(len(events), 1)
        message += (
            f", with {share:.1%} of the breaks. Their years were estimated from pipes like them, "
            "and their rate from their own breaks. They are in the forecast, and its range allows "
            "for the doubt."
        )
    verdict: Verdict = "warn" if share >= _LARGE_SHARE else "pass"
    return [Check("breaks", "all", "undated_pipes", verdict, message, share)]


def of_later_renewals(pipes: pd.DataFrame, earlier: pd.DataFrame, last_year: int) -> list[Check]:
    """A forecast is of the inventory's present pipes, each from its own date."""
    later = earlier.end[(earlier.end > last_year + 1) & earlier.index.isin(pipes.index)]
    if later.empty:
        return []
    share = pipes.length_km[later.index].sum() / pipes.length_km.sum()
    message = (
        f"{len(later):,} pipes, {share:.1%} of the length, were relaid after {last_year}. The "
        f"forecast lacks the old pipes' breaks from then until their renewal, so it is low up to "
        f"{later.max() // 1:.0f}. To count them, give each old pipe a row of its own, with that "
        "date as `abandoned`."
    )
    return [Check("breaks", "all", "later_renewals", "warn", message, share)]


def _of_missing_pipes(unlisted: float, lists_retired: bool) -> list[Check]:
    """`unlisted` is the share of breaks on pipes that the inventory lacks."""
    opening = "The inventory lists only today's pipes, the survivors"
    if unlisted >= 0.005:
        opening = "The inventory is incomplete" if lists_retired else opening
        message = (
            f"{opening}: {unlisted:.0%} of the breaks were on pipes that it lacks. Their details "
            "were estimated from the log, so the ranges may be too narrow. List retired pipes if "
            "you can."
        )
    elif lists_retired:
        return []
    else:
        message = (
            f"{opening}. If the log has also lost the breaks of replaced pipes, ageing is "
            "understated. Check that it keeps them."
        )
    verdict: Verdict = "pass" if lists_retired and unlisted < _LARGE_SHARE else "warn"
    return [Check("breaks", "all", "survivors", verdict, message, unlisted)]


def of_network(found: NetworkDraws) -> list[Check]:
    setup, doubts = found.model.setup, checks.sampler("breaks", "all", found.draws.diagnostics)
    doubts += checks.over_scales("breaks", "all", found.draws.diagnostics)
    if found.point and not found.mode.settled:
        message = (
            'The search for the maximum did not settle, so the ranges may be off. Use "bayes".'
        )
        doubts.append(Check("breaks", "all", "estimate", "warn", message))
    for group in sorted(set(setup.records.groups) - set(found.arrays.groups)):
        message = "It has no pipe in the ground in the fitted years, so it is not forecast."
        doubts.append(Check("breaks", group, "estimate", "warn", message))
    terms, fitted = found.model.terms, parameters.of_groups(expectations(found.model, found.centre))
    if unused := [
        name for name in setup.model.priors if name not in {*fitted, *stated.published(terms)}
    ]:
        message = f"This fit has no term for {listing(unused)}, so the prior is not used."
        doubts.append(Check("breaks", "all", "unused_priors", "warn", message))
    return doubts


def of_groups(
    found: NetworkDraws,
    influence: dict[str, dict[str, PriorInfluence]],
    credit: dict[str, dict[str, str]],
    thin: list[str],
) -> list[Check]:
    doubts = []
    expected = expectations(found.model, found.centre).breaks(Role.YEAR_EFFECT, with_removed=True)[
        0
    ]
    borrowed = found.model.setup.model.pool and len(thin) < len(influence)
    for i, group in enumerate(found.arrays.groups):
        if group in thin:
            doubts.append(checks.few_records("breaks", group, borrowed, "bayes"))
            continue
        findings = [
            *_of_dispersion(found, i, expected[i]),
            *_of_parameters(found, i, influence[group]),
            *_of_protection(found, i, influence[group], credit[group]),
        ]
        doubts += [Check("breaks", group, *finding) for finding in findings]
    return doubts


def _of_dispersion(found: NetworkDraws, group: int, expected: np.ndarray) -> Iterator[Finding]:
    observed = found.arrays.group_breaks[group]
    if found.model.setup.model.counts == "poisson":
        return
    recorded = expected > 0
    pearson = ((observed - expected)[recorded] ** 2 / expected[recorded]).mean()
    at_the_edge = found.point and found.centre.get("year_cv", np.ones(1)).item() < 0.004
    if at_the_edge or pearson < 1 - 3 * np.sqrt(2 / recorded.sum()):
        message = (
            "The counts scatter no more than chance alone would make them, so this is next to the "
            "Poisson fit. Check that they are raw counts, not averages."
        )
        yield "poisson_fallback", "warn", message


def _of_parameters(
    found: NetworkDraws, group: int, influence: dict[str, PriorInfluence]
) -> Iterator[Finding]:
    model, arrays = found.model.setup.model, found.arrays
    recorded, broke = arrays.recorded[group], arrays.group_breaks[group] > 0
    covariates = found.model.terms[YearlyCovariates].deviations
    own = [each.name for term in found.model.terms.own for each in term.parameters]
    for name, of_prior in influence.items():
        x = covariates[name][group] if name in covariates else None
        if (
            x is not None
            and np.ptp(x[broke]) == 0
            and x[broke][0] in (x[recorded].min(), x[recorded].max())
        ):
            message = (
                f"Every break falls in years with the same {name}, so its effect has no finite "
                "estimate. Forecasts lean on its prior range; consider leaving it out."
            )
            yield f"determined_{name}", "warn", message
        elif not (of_prior.determined or of_prior.conflict) and (
            x is not None or name in {*_UNDETERMINED, *own}
        ):
            what = _UNDETERMINED.get(name, f"the effect of {name}")
            message = f"The records cannot determine {what}. Forecasts lean on its prior range."
            yield f"determined_{name}", "pass" if name == "k" else "warn", message
    unused = [n for n in model.priors if n in influence and influence[n].prior_dropped]
    shaped = [n for n, prior in model.priors.items() if isinstance(prior, Quantiles)]
    if found.point and (shaped := [n for n in shaped if n in influence and n not in unused]):
        message = (
            f"Maximum likelihood takes only the 90% range of the prior on {listing(shaped)}. "
            "To use the distribution itself, fit by Bayes."
        )
        yield "unused_priors", "warn", message
    if unused:
        yield (
            "unused_priors",
            "warn",
            f"Maximum likelihood ignores the priors on {listing(unused)}.",
        )


def _of_protection(
    found: NetworkDraws, group: int, influence: dict[str, PriorInfluence], credit: dict[str, str]
) -> Iterator[Finding]:
    arrays, terms = found.arrays, found.model.terms
    retrofitted = arrays.strata.dates["retrofitted"][arrays.strata.group == group]
    in_use = {
        "hotspot": terms[HotspotAnodes].is_adopted,
        "retrofit": np.isfinite(retrofitted).any(),
    }
    for term in (term for term in terms.protection if term.kind in credit and in_use[term.kind]):
        kind = term.kind
        what, fitted = _PROTECTION[kind], set(term.names) & set(influence)
        if credit[kind] == MEASURED:
            yield f"{kind}_benefit", "pass", f"The records show that {what} reduce breaks."
        elif credit[kind] == ASSUMED:
            message = (
                f"The benefit of {what} is assumed rather than measured, and is in the forecast."
            )
            yield "assumed_protection", "warn", message
        elif fitted:
            message = f"The records do not show that {what} reduce breaks, so none is recommended."
            yield f"{kind}_benefit", "warn", message
        else:
            message = (
                f"No year with {what} is on record yet, so their benefit is assumed: even odds of "
                'none. State your own, or set prior_fit = "published".'
            )
            yield "assumed_protection", "warn", message
    unprotected = evidence.unprotected_years(found.model, group)
    if "a2" in influence and unprotected < evidence.UNPROTECTED_YEARS:
        message = (
            f"Ageing and hotspot protection are poorly separated: only {unprotected} of the "
            f"{arrays.recorded[group].sum()} fitted years had no active anodes. Neither a1 nor a2, "
            "nor the benefit of the programme, should be relied on alone. Add older records, or "
            "take a prior from another utility."
        )
        yield "separation", "warn", message
    if terms[HotspotAnodes].informed["unrecorded_anodes"][group]:
        message = (
            "The programme ran in years with no records. Their anodes were estimated from the "
            "model, and the ranges allow for that."
        )
        yield "unrecorded_anodes", "pass", message
