"""Each intervention's rate ratio, and whether the records show that it caused the change.

As in a difference in differences, that takes untreated pipes as a control, and parallel trends
beforehand. The second is a Cochran-Armitage trend test of the treated pipes' share of the breaks.
"""

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.arrays.network import NetworkArrays
from pipefit.fitting.breaks.checks.evidence import CONVINCING, MOSTLY_DATA
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.terms.intervention import InterventionEffect
from pipefit.fitting.breaks.terms.protection import ASSUMED, MEASURED, UNPROVEN
from pipefit.fitting.diagnostics.protocol import Diagnostics
from pipefit.fitting.results.checks import Check

_FEWEST_YEARS, _PRETREND_Z = 5, 2.0
_CONTROLLED = 0.05
"""The least share of an intervention's variance that must lie between the pipes of one year."""


def diagnose(estimate: NetworkDraws, fit: NetworkFit) -> Diagnostics:
    rows, results, group = [], [], fit.groups[0]
    estimates = fit.parameters[fit.parameters.group == group].set_index("parameter")
    for term in estimate.model.components.all(InterventionEffect):
        if not term.is_informed:
            continue
        ratio, lower, upper = estimates.loc[term.ratio.name, ["estimate", "lower", "upper"]]
        draws = fit.values(group)[term.ratio.name]
        has_control = _has_control(estimate.arrays, term.share(estimate.model.design))
        has_pretrend = has_control and _has_pretrend(estimate, term, ratio)
        evidence = _evidence(estimate, term, draws, has_control and not has_pretrend)
        row = {"name": term.spec.name, "kind": term.spec.kind, "ratio": ratio}
        row |= {"lower": lower, "upper": upper, "evidence": evidence}
        row |= {"p_fewer_breaks": np.mean(draws < 1), "has_control": has_control}
        rows.append(row)
        results.append(_check(term, evidence, has_control, has_pretrend, ratio))
    return results, {"interventions": pd.DataFrame(rows)} if rows else {}


def _has_control(arrays: NetworkArrays, share: np.ndarray) -> bool:
    """Each group's length counts by its break rate: pipes that never break are no control."""
    rate = arrays.group_breaks.sum(1) / (arrays.to_groups @ arrays.km).sum(1)
    weight = arrays.km * rate[arrays.strata.group, None] + 1e-12
    by_year, overall = (np.average(share, axis, weight) for axis in (0, None))
    within, total = (np.sum(weight * (share - mean) ** 2) for mean in (by_year, overall))
    return bool(within > _CONTROLLED * total)


def _has_pretrend(estimate: NetworkDraws, term: InterventionEffect, ratio: float) -> bool:
    """Whether the treated pipes' share of the breaks was already moving that way.

    Pipes that were picked on their record are not tested: their breaks rose, and that was why.
    """
    arrays, start = estimate.arrays, estimate.arrays.strata.dates[term.start][:, 0]
    treated = start > arrays.years[0]
    before = arrays.years < start[treated].min(initial=np.inf)
    if term.is_picked_on_record or before.sum() < _FEWEST_YEARS:
        return False
    model, in_sample = estimate.model, estimate.in_sample
    of_others = model.rate.only(model.components.without(term))
    expected = in_sample.size(with_removed=True) * np.exp(of_others(in_sample.values, model.design))
    expected, observed = expected[0][:, before] + 1e-12, arrays.breaks[:, before]
    share = expected[treated].sum(0) / expected.sum(0)
    share = np.minimum(share * observed[treated].sum() / max(share @ observed.sum(0), 1e-9), 1)
    variance = observed.sum(0) * share * (1 - share) + 1e-12
    time = arrays.years[before] - np.average(arrays.years[before], weights=variance)
    z = time @ (observed[treated].sum(0) - observed.sum(0) * share) / np.sqrt(variance @ time**2)
    return bool(z * np.sign(np.log(ratio)) > _PRETREND_Z)


def _evidence(
    estimate: NetworkDraws, term: InterventionEffect, draws: np.ndarray, is_fair: bool
) -> str:
    if term.ratio.name in (stated := estimate.model.spec.priors):
        prior = term.ratio.given(stated)
        if prior.fixed or np.log(draws).var() > (1 - MOSTLY_DATA) * prior.normal[1] ** 2:
            return ASSUMED
    fewer = np.mean(draws < 1)
    is_clear = fewer >= CONVINCING or (term.spec.kind == "recording" and 1 - fewer >= CONVINCING)
    return MEASURED if is_fair and is_clear else UNPROVEN


def _check(
    term: InterventionEffect, evidence: str, has_control: bool, has_pretrend: bool, ratio: float
) -> Check:
    name = f"“{term.spec.name}”"
    if evidence == ASSUMED:
        message = f"The effect of {name} is assumed rather than measured, and is in the forecast."
        return Check("breaks", "all", "assumed_intervention", "warn", message, ratio)
    if not has_control:
        message = (
            f"{name} reached nearly all the pipes at once. With none to compare them with, its "
            "effect cannot be told from drift, and the ranges allow for either."
        )
        return Check("breaks", "all", "intervention_control", "warn", message, ratio)
    if has_pretrend:
        message = (
            f"The pipes under {name} were already moving that way before it, so the change cannot "
            "be put down to it. Check its year. The forecast keeps the change."
        )
        return Check("breaks", "all", "intervention", "warn", message, ratio)
    what = "reduced breaks" if term.spec.kind == "works" else "changed the count"
    message = f"The records {'show' if evidence == MEASURED else 'do not show'} that {name} {what}."
    if term.is_picked_on_record:
        message += (
            " Its pipes are taken to have been picked for their recorded breaks. If they were "
            "worse in other ways too, its benefit is understated."
        )
    is_warning = evidence != MEASURED and term.spec.kind == "works"
    return Check("breaks", "all", "intervention", "warn" if is_warning else "pass", message, ratio)
