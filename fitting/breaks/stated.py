"""Break parameters that come from outside the records: stated values and borrowed priors."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError, listing, suggest
from pipefit.fitting.breaks import spec
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.spec import BreakSpec, Hotspot
from pipefit.fitting.inference.priors import Z90
from pipefit.fitting.options import Options

_WIDENING = 1.5


def check_given(given: Mapping[str, float], model: BreakSpec) -> None:
    allowed = ["n0", "a1", "year_cv", "drift_sd", *spec.HOTSPOT, *spec.RETROFIT, *model.covariates]
    for name, value in given.items():
        if name not in allowed:
            raise InputError(
                f"[breaks] given: unknown parameter '{name}'. {suggest(name, allowed)}"
            )
        if name in spec.POSITIVE and (value < 0 or (value == 0 and name == "n0")):
            raise InputError(f"[breaks] given.{name} = {value:g} is impossible: it is positive.")
        if name.startswith("a") and name not in model.covariates and abs(value) > 10:
            raise InputError(f"[breaks] given.{name} = {value:g} is implausible: 0.04 means 4%.")
    if abs(given.get("a1", 0)) > 1 and model.ageing == "exponential":
        raise InputError(f"[breaks] given.a1 = {given['a1']:g} is implausible: 0.04 means 4%.")


def priors_from(other: NetworkFit, group: str | None) -> dict[str, tuple[float, float]]:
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


def needed(cohorts: pd.DataFrame, hotspot: Hotspot | None) -> list[str]:
    """The protection parameters without which these pipes cannot be forecast."""
    retrofitted = cohorts.dropna(subset="retrofitted")
    names = [*spec.HOTSPOT] if hotspot else []
    if (retrofitted.retrofitted > retrofitted.installed).any():
        return [*names, *spec.RETROFIT]
    return names + ["a_double_prime"] * bool(len(retrofitted))


def draws(
    model: BreakSpec,
    given: Mapping[str, float],
    fitted: Mapping[str, np.ndarray],
    wanted: Collection[str],
    options: Options,
    group: str,
    age: float = 0.0,
) -> dict[str, np.ndarray]:
    """Draws for parameters that the records do not inform: stated values, else priors.

    `age` is that of the pipes now, where ageing under a power law is taken.
    """
    shape = fitted["n0"].shape if fitted else (1, options.draws)
    usable = [n for n in model.priors if n in (*spec.HOTSPOT, *spec.RETROFIT) or not fitted]
    stated = {
        name: model.prior(name).draw(options.rng("stated", name), shape)
        for name in [*usable, *wanted]
        if name not in fitted
    }
    # With nothing to go on, protection is as likely useless as not, and does no harm.
    works = options.rng("stated", "works").random(shape) < 0.5
    for name in ({"a2", "a_prime", "a_double_prime"} & set(stated)) - {*model.priors, *given}:
        ageing = np.maximum(fitted["a1"], 0) / (1 + age if model.ageing == "power" else 1)
        benefit = np.abs(stated[name] - model.prior(name).normal[0])
        stated[name] = ageing * (name != "a2") - works * benefit
    for name, value in given.items():
        if name in fitted:
            raise InputError(
                f"[breaks] given.{name}: the records of {group} inform it. To fix it, move "
                "it to `priors`. Or give n0 and a1 too, so that nothing is fitted."
            )
        stated[name] = np.full((1, 1), value)
    return stated
