"""Whether protection has earned its credit in a group's records."""

import numpy as np

from pipefit.fitting.breaks import spec
from pipefit.fitting.breaks.arrays.network import NetworkArrays
from pipefit.fitting.breaks.checks.prior_influence import PriorInfluence
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.inference.hierarchy import Values
from pipefit.models import breaks

MEASURED, ASSUMED, UNPROVEN = "measured", "assumed", "unproven"
"""The records show a benefit; it rests on what the study states; or nothing shows one."""
KINDS = {"hotspot": spec.HOTSPOT, "retrofit": spec.RETROFIT}
UNPROTECTED_YEARS = 3
_CONVINCING, _MOSTLY_DATA = 0.95, 0.8


def of_group(
    estimated: NetworkDraws, group: int, draws: Values, lessons: dict[str, PriorInfluence]
) -> dict[str, str]:
    """For each kind of protection of which the group has parameters."""
    stated, credit = {*estimated.setup.model.priors, *estimated.setup.given}, {}
    for kind, names in KINDS.items():
        if not (present := [name for name in names if name in draws]):
            continue
        lesson, is_stated = lessons.get(present[0]), present[0] in stated
        if lesson is None or (is_stated and lesson.learned < _MOSTLY_DATA):
            credit[kind] = ASSUMED if is_stated else UNPROVEN
            continue
        change = (
            draws["a2"] if kind == "hotspot" else _retrofit_change(estimated.design, group, draws)
        )
        if np.mean(change < 0) < _CONVINCING:
            credit[kind] = UNPROVEN
        elif kind == "hotspot" and unprotected_years(estimated.design, group) < UNPROTECTED_YEARS:
            credit[kind] = ASSUMED
        else:
            credit[kind] = MEASURED
    return credit


def unprotected_years(design: NetworkArrays, group: int) -> int:
    density = design.conditions.density + design.conditions.unrecorded_density
    return int(((density == 0) & design.recorded)[group].sum())


def _retrofit_change(design: NetworkArrays, group: int, draws: Values) -> np.ndarray:
    """The change in ln N against going on ageing, summed over the km and years since retrofits."""
    tracks = design.tracks
    track, year = np.nonzero((tracks.group == group)[:, None] * tracks.since_retrofit * design.km)
    a1, fall, later, t_tr = (
        np.ravel(draws.get(name, 0.0))[:, None] for name in ("a1", *spec.RETROFIT)
    )
    since, transition = tracks.since_retrofit[track, year], t_tr * tracks.has_transition[track]
    forgone = a1 * (design.true_age - tracks.age)[track, year]
    return (breaks.retrofit_shift(since, fall, later, transition) - forgone) @ design.km[
        track, year
    ]
