"""Whether protection has earned its credit in a group's records."""

import numpy as np

from pipefit.fitting.breaks.checks.prior_influence import PriorInfluence
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.terms.protection import ASSUMED, MEASURED, UNPROVEN
from pipefit.fitting.inference.hierarchy import Values
from pipefit.models import breaks

UNPROTECTED_YEARS = 3
CONVINCING, MOSTLY_DATA = 0.95, 0.8


def of_group(
    model: BreakModel, group: int, draws: Values, influence: dict[str, PriorInfluence]
) -> dict[str, str]:
    """For each kind of protection of which the group has parameters."""
    stated, credit = {*model.setup.model.priors, *model.setup.given}, {}
    for term in model.terms.protection:
        if not (present := [name for name in term.names if name in draws]):
            continue
        of_prior, is_stated = influence.get(present[0]), present[0] in stated
        if of_prior is None or (is_stated and of_prior.learned < MOSTLY_DATA):
            credit[term.kind] = ASSUMED if is_stated else UNPROVEN
            continue
        is_hotspot = term is model.terms.hotspot
        change = draws[present[0]] if is_hotspot else _retrofit_change(model, group, draws)
        if np.mean(change < 0) < CONVINCING:
            credit[term.kind] = UNPROVEN
        elif is_hotspot and unprotected_years(model, group) < UNPROTECTED_YEARS:
            credit[term.kind] = ASSUMED
        else:
            credit[term.kind] = MEASURED
    return credit


def unprotected_years(model: BreakModel, group: int) -> int:
    return int(((model.terms.hotspot.density == 0) & model.arrays.recorded)[group].sum())


def _retrofit_change(model: BreakModel, group: int, draws: Values) -> np.ndarray:
    """The change in the log rate against going on ageing, summed over the km and years since."""
    arrays, ageing, retrofit = model.arrays, model.terms.ageing, model.terms.retrofit
    track, year = np.nonzero((arrays.tracks.group == group)[:, None] * retrofit.since * arrays.km)
    fall, later, t_tr = (np.ravel(draws.get(name, 0.0))[:, None] for name in retrofit.names)
    transition = t_tr * retrofit.has_transition[track, 0]
    shift = breaks.retrofit_shift(retrofit.since[track, year], fall, later, transition)
    return (shift - ageing.stopped(draws, (track, year))) @ arrays.km[track, year]
