"""What the records lack or cannot determine, in words."""

from collections.abc import Iterator

import numpy as np

from pipefit.datasets.breaks.attributes import UNRECORDED
from pipefit.datasets.errors import listing
from pipefit.fitting.breaks import priors
from pipefit.fitting.breaks.checks import evidence
from pipefit.fitting.breaks.checks.prior_influence import PriorInfluence
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.expectations import YEAR_EFFECTS, Expectations
from pipefit.fitting.breaks.setup import Setup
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

    findings += _of_missing_pipes(share.unlisted, np.isfinite(attributes.pipes.end).any())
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
    if km := attributes.unusable.length_km[attributes.unusable.missing == UNRECORDED].sum():
        message = f"{km:,.1f} km of pipe of a kind that the records never saw is not forecast."
        add("unseen_pipes", km > _NOTABLE_SHARE * attributes.pipes.length_km.sum(), message, km)
    return findings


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


def of_network(estimated: NetworkDraws) -> list[Check]:
    setup, doubts = estimated.setup, checks.sampler("breaks", "all", estimated.draws.diagnostics)
    if estimated.point and not estimated.prepared.mode.settled:
        message = (
            'The search for the maximum did not settle, so the ranges may be off. Use "bayes".'
        )
        doubts.append(Check("breaks", "all", "estimate", "warn", message))
    for group in sorted(set(setup.records.groups) - set(estimated.design.groups)):
        message = "It has no pipe in the ground in the fitted years, so it is not forecast."
        doubts.append(Check("breaks", group, "estimate", "warn", message))
    terms = ["retrofit_selection", "unrecorded_anodes", "drift_sd", "vintage_sd"]
    absent = [name for name in terms if name not in estimated.hierarchy]
    absent += ["pipe_cv"] * (estimated.design.pipes is None or not setup.model.pipe_effects)
    absent += ["year_cv"] * (setup.model.counts == "poisson")
    if unused := [name for name in absent if name in setup.model.priors]:
        message = f"This fit has no term for {listing(unused)}, so the prior is not used."
        doubts.append(Check("breaks", "all", "unused_priors", "warn", message))
    return doubts


def of_groups(
    estimated: NetworkDraws,
    lessons: dict[str, dict[str, PriorInfluence]],
    credit: dict[str, dict[str, str]],
    thin: list[str],
) -> list[Check]:
    past, doubts = Expectations(estimated.design, estimated.centre), []
    expected = past.by_group(past.size(restored=True) * np.exp(past.log_rate(YEAR_EFFECTS)))[0]
    borrowed = estimated.setup.model.pool and len(thin) < len(lessons)
    for i, group in enumerate(estimated.design.groups):
        if group in thin:
            doubts.append(checks.few_records("breaks", group, borrowed, "bayes"))
            continue
        findings = [
            *_of_scatter(estimated, i, expected[i]),
            *_of_parameters(estimated, i, lessons[group]),
            *_of_protection(estimated, i, lessons[group], credit[group]),
        ]
        doubts += [Check("breaks", group, *finding) for finding in findings]
    return doubts


def _of_scatter(estimated: NetworkDraws, group: int, expected: np.ndarray) -> Iterator[Finding]:
    observed = estimated.design.group_breaks[group]
    if estimated.setup.model.counts == "poisson":
        return
    recorded = expected > 0
    pearson = ((observed - expected)[recorded] ** 2 / expected[recorded]).mean()
    at_the_edge = estimated.point and estimated.centre.get("year_cv", np.ones(1)).item() < 0.004
    if at_the_edge or pearson < 1 - 3 * np.sqrt(2 / recorded.sum()):
        message = (
            "The counts scatter no more than chance alone would make them, so this is next to the "
            "Poisson fit. Check that they are raw counts, not averages."
        )
        yield "poisson_fallback", "warn", message


def _of_parameters(
    estimated: NetworkDraws, group: int, lessons: dict[str, PriorInfluence]
) -> Iterator[Finding]:
    model, design = estimated.setup.model, estimated.design
    recorded, broke = design.recorded[group], design.group_breaks[group] > 0
    covariates = dict(zip(model.covariates, design.conditions.covariates.values(), strict=True))
    for name, lesson in lessons.items():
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
        elif not lesson.determined and (x is not None or name in _UNDETERMINED):
            what = _UNDETERMINED.get(name, f"the effect of {name}")
            message = f"The records cannot determine {what}. Forecasts lean on its prior range."
            yield f"determined_{name}", "pass" if name == "k" else "warn", message
    unused = [n for n in model.priors if n in lessons and lessons[n].prior_dropped]
    if estimated.point and "n0" in model.priors and "n0" not in unused:
        unused.append("n0")
    if (
        estimated.point
        and set(estimated.hierarchy.scales) == {"year_cv"}
        and "year_cv" in model.priors
    ):
        unused += ["year_cv"] * (not model.prior("year_cv").fixed)
    shaped = [n for n, prior in model.priors.items() if isinstance(prior, Quantiles)]
    if estimated.point and (shaped := [n for n in shaped if n in lessons and n not in unused]):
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
    estimated: NetworkDraws, group: int, lessons: dict[str, PriorInfluence], credit: dict[str, str]
) -> Iterator[Finding]:
    design, setup = estimated.design, estimated.setup
    in_use = {"hotspot": setup.hotspot is not None}
    in_use["retrofit"] = bool(np.isfinite(design.retrofitted[design.tracks.group == group]).any())
    for kind in (kind for kind in credit if in_use[kind]):
        what, fitted = _PROTECTION[kind], set(evidence.KINDS[kind]) & set(lessons)
        if credit[kind] == evidence.MEASURED:
            yield f"{kind}_benefit", "pass", f"The records show that {what} reduce breaks."
        elif credit[kind] == evidence.ASSUMED:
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
    unprotected = evidence.unprotected_years(design, group)
    if "a2" in lessons and unprotected < evidence.UNPROTECTED_YEARS:
        message = (
            f"Ageing and hotspot protection are poorly separated: only {unprotected} of the "
            f"{design.recorded[group].sum()} fitted years had no active anodes. Neither a1 nor a2, "
            "nor the benefit of the programme, should be relied on alone. Add older records, or "
            "take a prior from another utility."
        )
        yield "separation", "warn", message
    if priors.informed(design)["unrecorded_anodes"][group]:
        message = (
            "The programme ran in years with no records. Their anodes were estimated from the "
            "model, and the ranges allow for that."
        )
        yield "unrecorded_anodes", "pass", message
