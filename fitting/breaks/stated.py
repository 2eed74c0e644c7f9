"""Break parameters that come from outside the records: stated values and borrowed priors."""

from collections.abc import Collection, Mapping

import numpy as np

from pipefit.datasets.errors import InputError, listing, suggest
from pipefit.fitting.breaks import spec
from pipefit.fitting.breaks.spec import BreakSpec
from pipefit.fitting.core.bayes import CHAINS
from pipefit.fitting.core.fit import Fit
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.priors import Z90

_WIDENING = 1.5


def check_given(given: Mapping[str, float], model: BreakSpec) -> None:
    known = ["n0", "a1", "year_cv", *spec.HOTSPOT, *spec.RETROFIT, *model.covariates]
    for name, value in given.items():
        if name not in known:
            raise InputError(f"[breaks] given: unknown parameter '{name}'. {suggest(name, known)}")
        if name in spec.POSITIVE and (value < 0 or (value == 0 and name == "n0")):
            raise InputError(f"[breaks] given.{name} = {value:g} is impossible: it is positive.")
        if name.startswith("a") and name not in model.covariates and abs(value) > 10:
            raise InputError(f"[breaks] given.{name} = {value:g} is implausible: 0.04 means 4%.")
    if abs(given.get("a1", 0)) > 1 and model.ageing == "exponential":
        raise InputError(f"[breaks] given.a1 = {given['a1']:g} is implausible: 0.04 means 4%.")


def priors_from(other: Fit, group: str | None) -> dict[str, tuple[float, float]]:
    """Another utility's protection parameters as priors, widened since utilities differ."""
    if group is None and len(other.groups) == 1:
        group = other.groups[0]
    if group not in other.groups:
        raise InputError(f"[breaks] set `prior_group` to one of: {listing(other.groups)}.")
    theirs, priors = other.values(group), {}
    for name in (name for name in (*spec.HOTSPOT, *spec.RETROFIT) if name in theirs):
        values = np.log(theirs[name]) if name in spec.POSITIVE else theirs[name]
        if np.ptp(values) > 0:
            ends = values.mean() + np.array([-1, 1]) * Z90 * _WIDENING * values.std()
            low, high = np.exp(ends) if name in spec.POSITIVE else ends
            priors[name] = (float(low), float(high))
    if not priors:
        raise InputError(f"[breaks] prior_fit: its group {group} has no fitted protection.")
    return priors


def draws(
    model: BreakSpec,
    given: Mapping[str, float],
    fitted: Collection[str],
    options: Options,
    group: str,
) -> dict[str, np.ndarray]:
    """Draws for parameters that the records do not inform: stated values, else stated priors."""
    shape = (CHAINS, options.draws // CHAINS) if options.method == "bayes" else (1, options.draws)
    stated = {
        name: model.prior(name).draw(options.rng("stated", name), shape)
        for name in model.priors
        if name not in fitted and (name in (*spec.HOTSPOT, *spec.RETROFIT) or not fitted)
    }
    for name, value in given.items():
        if name in fitted:
            raise InputError(
                f"[breaks] given.{name}: the records of {group} inform it. State a narrow range "
                "in `priors` instead, or give n0 and a1 too so that nothing is fitted."
            )
        stated[name] = np.full((1, 1), value)
    return stated
