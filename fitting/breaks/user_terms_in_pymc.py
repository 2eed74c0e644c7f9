"""A user's formula must mean the same to PyTensor, which the sampler runs, as it does to NumPy."""

from typing import Any

import numpy as np

from pipefit.datasets.errors import InputError
from pipefit.fitting.breaks.arrays.network import PipeArrays
from pipefit.fitting.breaks.log_rate import is_nothing
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.terms import user_formula
from pipefit.fitting.breaks.terms.user_term import UserTerm
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.fitting.inference.nuts import compiling


def check(model: BreakModel, term: UserTerm) -> None:
    """Compares the two at several likely points, and tries the sampler's gradient there."""
    import pytensor.tensor as pt

    priors = {each.name: each.given(model.spec.priors) for each in term.parameters}
    position = pt.dvector("scores", shape=(len(priors),))
    with_gradient = compiling.compiled(position, _total(model, term, position, pt)).for_a_chain()
    _, *points = np.transpose(list(user_formula.likely_scores(priors).values()))
    for scores in points:
        with np.errstate(all="ignore"):
            by_numpy = _total(model, term, scores, NUMPY)
        by_pytensor, gradient = with_gradient(np.ascontiguousarray(scores))
        if not np.isfinite(by_numpy):  # The sampler will keep away from such a point.
            continue
        if not np.isclose(by_pytensor, by_numpy):
            raise InputError(
                f"The formula of {term.name} gives other values under PyTensor, which the Bayesian "
                "fit uses, than under NumPy.",
                advice="Apply only arithmetic and the functions of `xp` to its parameters.",
            )
        if not np.isfinite(gradient).all():
            name = list(priors)[np.isfinite(gradient).argmin()]
            raise InputError(
                f"The formula of {term.name} has no finite gradient by {name}, which the Bayesian "
                "fit needs.",
                advice="Look for a root, power or logarithm of zero, or a NaN in either branch of "
                "`xp.where`.",
            )


def _total(model: BreakModel, term: UserTerm, scores: Any, xp: Any) -> Any:
    """All of the term's part in the log rates, summed with random weights."""
    hierarchy, rng, values = model.hierarchy, np.random.default_rng(0), {}
    for i, parameter in enumerate(term.parameters):
        effect = hierarchy.by_name[parameter.variable]
        mean, sd = parameter.given(model.spec.priors).normal
        value = mean + sd * scores[i]
        if effect.dims or xp is NUMPY:  # To PyMC a single number has no axis.
            value = value + sd * np.linspace(0, 0.1, hierarchy.shape(effect)[0])
        values[effect.name] = value

    arrays, rate = model.arrays, model.rate.only([term])
    parts = [
        (rate.of_years(values, model.design, xp), arrays.recorded.shape),
        (rate.of_strata(values, model.design, xp), arrays.km.shape),
    ]
    if isinstance(arrays, PipeArrays):
        parts.append(
            (rate.of_pipes(values, arrays.patterns.traits, xp), arrays.patterns.span.shape)
        )
    weighted = [(part * rng.random(shape)).sum() for part, shape in parts if not is_nothing(part)]
    return sum(weighted, 0 * scores.sum())
